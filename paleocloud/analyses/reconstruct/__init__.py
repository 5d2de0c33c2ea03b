"""Field reconstruction from proxy records."""
