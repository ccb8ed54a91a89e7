"""The models of the configuration file and of the connection settings."""
