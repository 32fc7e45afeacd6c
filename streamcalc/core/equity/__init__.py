"""Baskets of shares, and their value at a cut."""
