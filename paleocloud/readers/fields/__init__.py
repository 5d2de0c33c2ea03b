"""Gridded files: their variables, grids and time axes."""
