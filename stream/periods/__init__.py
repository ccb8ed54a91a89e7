"""The report of a period: additive sums for each batch, merged into figures that a manager reads."""
