"""These modules keep a worker's durable state: the changelog and control topics, recovery, loss detection."""
