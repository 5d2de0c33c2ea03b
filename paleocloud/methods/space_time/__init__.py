"""Bayesian reconstruction of a field through time, between two ensembles. Weitzel (2019), ch. 4."""
