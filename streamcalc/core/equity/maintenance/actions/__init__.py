"""Corporate actions: one function for each kind, listed in `table`."""
