"""The desk monitor: a subscriber like any vendor, and the page that shows what it has heard."""
