"""A run from its files to its report: read, prepare, stage, analyse, publish, report."""
