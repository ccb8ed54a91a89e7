"""What the Kafka service and the embedded one share, and the embedded service itself."""
