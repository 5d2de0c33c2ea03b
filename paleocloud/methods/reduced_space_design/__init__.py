"""Reduced-space network design. Evans et al. (1998)."""
