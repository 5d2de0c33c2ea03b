"""Bayesian reconstruction through time. Weitzel (2019), chapter 4 and appendix D."""
