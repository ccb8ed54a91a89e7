"""Reads Kafka records, and files dumped from topics: their envelopes, schemas and database changes."""
