"""What changes a basket between days: corporate actions, rebalances and the divisor."""
