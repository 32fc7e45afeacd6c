"""The history over HTTP, and who may see which of it."""
