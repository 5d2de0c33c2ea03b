"""The records as a solver sees them, prepared once for every method."""
