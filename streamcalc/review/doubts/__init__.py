"""The inputs of a review that are in doubt, and which of them decide its basket."""
