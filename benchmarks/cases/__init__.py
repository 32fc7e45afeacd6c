"""Each case takes the options, and returns its table as rows."""
