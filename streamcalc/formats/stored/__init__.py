"""What is kept and must open in every later release: states, journals and archives."""
