"""These modules do the work on Kafka outside stream processing: preflight checks, export, deletion, gaps."""
