"""A streaming index calculator."""
