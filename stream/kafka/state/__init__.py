"""A worker's durable state: the changelog and control topics, recovery, and the detection of losses."""
