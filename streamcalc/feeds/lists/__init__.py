"""Each vendor's own list of instruments, as it is downloaded."""
