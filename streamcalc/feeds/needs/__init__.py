"""The instruments that the indices need, and so those that a feed subscribes to."""
