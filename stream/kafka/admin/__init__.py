"""What operators and commands do on Kafka outside a worker: preflight checks, export, deletion and gaps."""
