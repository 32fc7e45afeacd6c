"""Vendors' messages to our events. Vendors are data: each is a TOML file in mappings/."""
