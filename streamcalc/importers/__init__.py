"""Turns the files that desks already hold into events and members."""

Event = dict[str, object]
