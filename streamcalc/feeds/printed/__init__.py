"""Logs of what Python's print() and pprint() made of a feed's messages."""
