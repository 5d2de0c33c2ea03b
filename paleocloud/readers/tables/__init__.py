"""Text and workbooks as tables: encodings, headers, cells and dates."""
