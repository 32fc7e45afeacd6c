"""The history file: its tables, what writes them, and what reads them."""
