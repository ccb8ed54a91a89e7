"""Lists the private parts of aiokafka, Faust and Mode that are patched or used, and checks that they exist.

Patching or overriding a name that is gone would raise no error. A test compares this list with the source.
"""

import inspect
import pkgutil
from importlib.metadata import requires, version

from stream.errors import FleetverdictError

_DECODERS = "gzip_decode snappy_decode lz4_decode zstd_decode"
PRIVATE_APIS = {
    "aiokafka": {
        "aiokafka:AIOKafkaConsumer": "_client _coordinator _fetcher _subscription",
        "aiokafka.client": "MetadataRequest",
        "aiokafka.conn": "OAuthAuthenticator create_conn",
        "aiokafka.conn:OAuthAuthenticator": "step",
        "aiokafka.consumer.fetcher": "FetchError FetchResult MemoryRecords PartitionRecords READ_COMMITTED",
        "aiokafka.consumer.fetcher:Fetcher": "_prefetch_backoff _records _set_error error_future",
        "aiokafka.consumer.fetcher:FetchResult": "_partition_records _topic_partition _update_position "
        "check_assignment getall getone",
        "aiokafka.consumer.fetcher:PartitionRecords": "_aborted_producers _consume_aborted_up_to "
        "_contains_abort_marker _isolation_level _records _records_iterator _tp next_fetch_offset",
        "aiokafka.consumer.group_coordinator:GroupCoordinator": "_pending_exception fetch_committed_offsets "
        "generation request_rejoin",
        "aiokafka.record._crecords.default_records": _DECODERS,
        "aiokafka.record.default_records": _DECODERS,
    },
    "faust-streaming": {
        "faust:App": "BootStrategy _new_transport on_first_start on_rebalance_start",
        "faust.app.base:BootStrategy": "enable_kafka_producer",
        "faust.transport.drivers.aiokafka:AIOKafkaConsumerThread": "Worker _consumer _create_worker_consumer "
        "_ensure_consumer on_start on_thread_stop",
        "faust.transport.drivers.aiokafka:Consumer": "_getmany _new_consumer_thread _thread _to_message "
        "highwater on_buffer_full perform_seek",
        "faust.transport.drivers.aiokafka:Transport": "Consumer",
    },
    "mode-streaming": {"mode.threads:WorkerThread": "is_stopped start stop"},
}
"""By distribution, the names that each of its modules or classes must have."""


def has_private_api(owner: object, name: str) -> bool:
    """Whether a module or class has the name, or a constructor of the class refers to it."""
    constructors = (vars(each).get("__init__") for each in getattr(owner, "__mro__", ()))
    return hasattr(owner, name) or any(
        name in each.__code__.co_names for each in constructors if inspect.isfunction(each)
    )


def require_private_apis(*distributions: str) -> None:
    """Check these libraries' parts. The error names those that are gone, and the version to install."""
    for distribution in distributions:
        gone = [
            part for path, names in PRIVATE_APIS[distribution].items() for part in _gone(path, names.split())
        ]
        if gone:
            pin = next(each for each in requires("fleetverdict") or () if each.startswith(distribution))
            raise FleetverdictError(
                f"{distribution} {version(distribution)} lacks {', '.join(gone)}, which Fleetverdict patches "
                f"or relies on; install the version that it is made for, with: pip install '{pin}'"
            )


def _gone(path: str, names: list[str]) -> list[str]:
    shown = path.replace(":", ".")
    try:
        owner = pkgutil.resolve_name(path if ":" in path else f"{path}:")
    except (ImportError, AttributeError):
        return [shown]
    return [f"{shown}.{name}" for name in names if not has_private_api(owner, name)]
