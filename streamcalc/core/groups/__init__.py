"""What every kind of family offers to the engine, and to those who read it."""
