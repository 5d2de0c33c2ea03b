"""What the designs share: candidates, one greedy search, and its assessment."""
