"""A linear reconstruction's errors over all cells and steps together; `errors.py` has the model."""
