"""What the baskets of a group are worth at a cut."""
