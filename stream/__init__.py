"""Fleetverdict gives reliability verdicts for batches of machines, from their hour meters."""
