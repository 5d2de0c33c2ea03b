"""One module a format: a file in, labelled values out."""
