"""Each vendor's own way to log in and subscribe, and the one source that drives them all."""
