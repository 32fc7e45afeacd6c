"""What a run writes beside its levels: for the desk, for vendors and for clients."""
