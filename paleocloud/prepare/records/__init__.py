"""From what was read to records that a method can use: on cells, in steps and in units."""
