"""A first study for some files: what each holds, the method that suits them, and the TOML."""
