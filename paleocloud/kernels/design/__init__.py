"""Network design: a greedy search, and the algorithms that score its sites."""
