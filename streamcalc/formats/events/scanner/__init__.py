"""The compiled path from bytes to columns. It takes only what it is sure of, and words no reject."""
