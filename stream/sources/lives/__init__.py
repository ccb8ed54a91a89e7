"""Reads a plain table of lives, for the command `life`."""
