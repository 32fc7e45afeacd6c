"""What the market has said so far. Families share it, unless their editions keep different input."""
