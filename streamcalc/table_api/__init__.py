"""Review, replay and back-test for Python programs, on tables in memory."""
