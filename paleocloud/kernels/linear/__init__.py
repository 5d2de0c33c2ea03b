"""Linear reconstruction: ages, and posteriors for runs of time steps."""
