"""Proves, explains and corrects what was published, from the journal."""
