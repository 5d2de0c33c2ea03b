"""Zarr on fsspec: staging, publishing, opening and exporting."""
