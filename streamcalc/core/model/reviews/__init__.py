"""When a family is reviewed. What a review decides is no matter for the engine."""
