"""Everything that talks to Kafka."""

from stream.kafka.private_parts import require_parts

# Before any module here imports or subclasses a part that may be gone.
require_parts("aiokafka")
