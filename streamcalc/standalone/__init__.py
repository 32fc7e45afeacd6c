"""Live without a broker: one process, from a feed to a DATA folder."""
