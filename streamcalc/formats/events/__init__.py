"""Our JSON events, from bytes to columns."""
