"""Rules of one's own: a review that the `[review]` table describes in full."""
