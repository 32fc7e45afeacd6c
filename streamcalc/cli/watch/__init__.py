"""Commands that show published levels."""
