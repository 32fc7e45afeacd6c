"""Entering a corporate action: its event, and a trial of it on a copy of the running engine."""
