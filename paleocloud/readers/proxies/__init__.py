"""Proxy records: one module a format, over one choice of columns."""
