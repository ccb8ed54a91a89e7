"""Everything that talks to Kafka."""

from stream.kafka.client.private_apis import require_private_apis

# Before any module here imports or subclasses a part that may be gone.
require_private_apis("aiokafka")
