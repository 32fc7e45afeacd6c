"""The same job in other engines, and the bare loops that bound what is possible."""
