"""What a shard tells the desk. Unlike levels, it depends on when it was written."""
