"""The subscriber that fills a history file from a log."""
