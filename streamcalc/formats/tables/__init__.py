"""CSV and spreadsheets as people save them. Knows nothing of indices."""
