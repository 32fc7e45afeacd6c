"""Index reviews: from a universe to the next basket. Shared parts, and one module for each rulebook."""
