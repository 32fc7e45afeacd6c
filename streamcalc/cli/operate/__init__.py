"""The desk's commands: is everything fine, and putting it right."""
