"""Bayesian reconstruction of one time slice. Weitzel (2019), chapter 3 and appendix B."""
