"""The configuration file and the connection settings."""
