"""Commands that prove or correct what was published."""
