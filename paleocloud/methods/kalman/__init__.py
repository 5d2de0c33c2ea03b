"""Offline ensemble Kalman reconstruction. Comboul et al. (2015), §3e."""
