"""Bundled site catalogues and the land outline; README.md credits them."""
