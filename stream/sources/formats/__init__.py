"""Bytes to cells, and cells to dates and numbers. Nothing here knows what a column means."""
