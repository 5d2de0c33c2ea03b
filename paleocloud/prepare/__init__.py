"""From what was read to what a method needs: averages, regions, sites on cells, proxy models."""
