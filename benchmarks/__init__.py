"""`make bench`: streamcalc beside its peers, and against itself at ten times the size."""
