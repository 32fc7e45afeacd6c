"""What the market has said so far. Every family reads the same one."""
