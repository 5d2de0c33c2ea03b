"""Ensemble network design. Comboul et al. (2015)."""
