"""This package runs the service on Kafka, and holds all the code that talks to a broker."""

from stream.kafka.client.private_apis import require_private_apis

# Check first, before any module here imports or subclasses a private part that may be gone.
require_private_apis("aiokafka")
