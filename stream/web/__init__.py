"""The HTTP server, with the JSON API, the pages and the route of the metrics."""
