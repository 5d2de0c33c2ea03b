"""Network design: three methods on one greedy search."""
