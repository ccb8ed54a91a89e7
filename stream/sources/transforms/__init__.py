"""The steps of a recipe that need more than one row."""
