"""Indices of shares: their baskets, valuation, maintenance and checks."""
