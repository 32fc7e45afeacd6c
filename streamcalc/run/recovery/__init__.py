"""Bringing a shard to where its journal ends: once, to work it, or again and again, to stand by."""
