"""The doubts about an equity family's input. `table` lists them."""
