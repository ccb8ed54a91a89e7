"""Sets up the Kafka libraries' log, without secrets. It is off by default, since they log every retry."""

import logging
import re

from stream.config.service import ServiceSettings

_LIBRARIES = ("kafka", "aiokafka", "faust", "mode", "stream.kafka.client.faust_app")
# At the debug level the libraries print their settings, their requests, and the bytes of those.
_BYTES_ON_THE_WIRE = "kafka.protocol.parser"
_MAY_HOLD_SECRETS = re.compile(r"sasl_plain_password|auth_bytes|SaslAuthenticate(Request|Response)")


class _WithoutSecrets(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name != _BYTES_ON_THE_WIRE and not _MAY_HOLD_SECRETS.search(message := record.getMessage()):
            record.msg, record.args = f"{record.name}: {message}", ()
            logging.getLogger().handle(record)


def set_up_client_log(settings: ServiceSettings) -> None:
    wanted = settings.kafka_log_level != "off"
    if wanted:
        logging.basicConfig()
    for library in _LIBRARIES:
        logger = logging.getLogger(library)
        logger.setLevel(settings.kafka_log_level.upper() if wanted else logging.CRITICAL)
        logger.handlers, logger.propagate = [_WithoutSecrets()], False
