"""The explorer: a page on 127.0.0.1 that shows a store's results, and reads only what it shows."""
