"""A review from the running index: the back-test's reviewer, given what the log knows."""
