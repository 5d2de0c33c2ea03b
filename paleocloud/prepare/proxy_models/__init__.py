"""What a record would measure, given the climate at its place."""
