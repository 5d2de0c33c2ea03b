"""Bayesian reconstruction of one time slice from a multi-model ensemble. Weitzel (2019), ch. 3."""
