"""Bayesian reconstruction of a field through time, between two ensembles."""
