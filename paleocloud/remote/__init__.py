"""Finding and reading files wherever they are, and which faults are worth trying again."""
