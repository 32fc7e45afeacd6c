"""Which definitions a shard runs under: those of the worker's files, as far as they can apply."""
