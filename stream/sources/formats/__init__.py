"""Parses bytes into cells, and cells into dates and numbers. Nothing here knows what a column means."""
