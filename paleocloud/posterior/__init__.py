"""What a solver hands back, the result that is made of it, and what any result can answer."""
