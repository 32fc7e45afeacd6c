"""The files that define families: TOML, members and calendars."""
