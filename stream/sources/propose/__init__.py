"""Proposes a recipe for a table or a record, and asks where the titles and the values do not settle it."""
