"""The service without a broker, durable in SQLite."""
