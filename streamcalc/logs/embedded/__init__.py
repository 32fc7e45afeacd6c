"""The log of a run on one machine: topics in one SQLite file, which several processes share."""
