"""The work of `streamcalc review`, which is imported only when that runs."""
