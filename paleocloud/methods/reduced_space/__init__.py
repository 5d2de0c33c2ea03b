"""Reduced-space optimal interpolation. Chen (2025)."""
