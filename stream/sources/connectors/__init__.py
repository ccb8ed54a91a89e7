"""Readers of the formats that fix their own meaning, and so need no recipe."""
