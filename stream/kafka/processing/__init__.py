"""These modules are a worker's steps: repartitioning, dead letters, checkpoints, scheduling and output."""
