"""The calculation. No I/O and no clock: time is an argument, so live and replay agree."""
