"""Sending the day's files to a run, by hand or from an inbox."""
