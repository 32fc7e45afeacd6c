"""Commands that calculate levels, or send their input."""
