"""Public data sets by name: what each one is, its download, and its conversion."""
