"""What a back-test leaves for a live run to go on from."""
