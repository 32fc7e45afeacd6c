"""The corporate actions and rebalances that have been announced: which count, and in what order."""
