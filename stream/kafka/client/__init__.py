"""These modules wrap the Kafka client libraries for connecting, consuming, producing and administering."""
