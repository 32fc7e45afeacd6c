"""A feed that has stopped, or says nothing new: of an exchange, or of a rate."""
