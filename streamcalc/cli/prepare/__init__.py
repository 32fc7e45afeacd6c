"""Commands that prepare definitions, baskets and input files."""
