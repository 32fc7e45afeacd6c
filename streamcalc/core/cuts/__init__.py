"""Takes families through their day: open, cuts and close."""
