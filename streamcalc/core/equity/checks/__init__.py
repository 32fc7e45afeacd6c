"""One module for each doubt about the input, listed in `table`."""
