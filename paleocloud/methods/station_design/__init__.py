"""Station network design. Mauger et al. (2013)."""
