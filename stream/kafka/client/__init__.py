"""Wrappers of the Kafka client libraries: connecting, consuming, producing and administering."""
