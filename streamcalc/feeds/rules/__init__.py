"""How snapshots become events, whatever they were read from."""
