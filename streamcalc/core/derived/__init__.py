"""Indices that are calculated from other indices: a table of formulas, and the group that runs them."""
