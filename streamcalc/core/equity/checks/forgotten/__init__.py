"""What was due and never came: a review, official closes, a file of corporate actions."""
