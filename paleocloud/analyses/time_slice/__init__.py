"""Bayesian reconstruction of one time slice from a multi-model ensemble."""
