"""DATA folders: JSON lines, CSV and Parquet, put in time order."""
