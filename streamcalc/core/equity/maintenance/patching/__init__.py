"""The short way through a day on which each action touches one member, as dividends and share issues do."""
