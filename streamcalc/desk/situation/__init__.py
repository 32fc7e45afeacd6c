"""What the desk makes of the shards' reports. The page and `status` say the same because both ask here."""
