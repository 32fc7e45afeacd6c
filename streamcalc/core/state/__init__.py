"""Saving the engine, and restoring it under the same or changed definitions."""
