"""This package exports a service's metrics to Prometheus."""
