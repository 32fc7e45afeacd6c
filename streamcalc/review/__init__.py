"""Index reviews: from a universe to the next basket. Shared parts, shipped and custom rules."""
