"""The free text in which NSE gives a corporate action's terms."""


class NotUnderstood(Exception):
    """Says why."""
