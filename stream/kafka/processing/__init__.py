"""The steps of a running worker: repartitioning, dead letters, offsets, scheduling and output."""
