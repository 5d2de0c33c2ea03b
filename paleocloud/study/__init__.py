"""The study file: its models, and loading it with helpful errors."""
