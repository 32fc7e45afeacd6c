"""Finds the errors that a day's changes may have built into a level."""
