"""Transfer functions: climate from an assemblage, learnt from modern samples."""
