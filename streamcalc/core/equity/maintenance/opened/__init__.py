"""A family while a day's changes are made to it: its holdings, baskets and conventions."""
