"""This package holds the embedded service, and the code that it shares with the Kafka service."""
