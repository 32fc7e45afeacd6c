"""What comes in and goes out: definitions, calendars, members, events, ticks and records."""
