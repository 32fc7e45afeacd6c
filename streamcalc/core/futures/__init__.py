"""Rolling futures: contracts, their TWAP, the roll and the chain of closes."""
