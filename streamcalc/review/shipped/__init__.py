"""The reviews of the shipped rulebooks, listed in `table`."""
