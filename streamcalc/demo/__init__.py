"""Synthetic sample data. None of its companies, prices or rates are real."""
