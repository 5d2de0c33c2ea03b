"""Pollen tables in their usual layouts, as samples of taxa with a place and an age."""
