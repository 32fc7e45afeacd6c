"""The file driver: replay, audit and restatement."""
