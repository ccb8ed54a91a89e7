import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Properties;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;
import org.apache.kafka.streams.kstream.Materialized;

/**
 * One total a batch in Kafka Streams, with the default settings. Only the batch and a number are repartitioned.
 * It is timed from its first event to its last, and prints what meter.py does.
 */
public final class Totals {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final AtomicLong REMAINING = new AtomicLong();
  private static volatile long startedAt;
  private static long cpuAtStart;

  /** The arguments are the broker, the topic and its number of events. */
  public static void main(String[] arguments) {
    REMAINING.set(Long.parseLong(arguments[2]));
    StreamsBuilder builder = new StreamsBuilder();
    builder
        .stream(arguments[1], Consumed.with(Serdes.ByteArray(), Serdes.ByteArray()))
        .map((machine, value) -> parse(value))
        .groupByKey(Grouped.with(Serdes.String(), Serdes.Double()))
        .aggregate(() -> 0.0, Totals::add, Materialized.with(Serdes.String(), Serdes.Double()));

    Properties settings = new Properties();
    settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, arguments[0]);
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, arguments[1] + ".totals");
    settings.put(StreamsConfig.NUM_STREAM_THREADS_CONFIG, Integer.getInteger("threads", 1));
    new KafkaStreams(builder.build(), settings).start();
  }

  private static KeyValue<String, Double> parse(byte[] value) {
    if (startedAt == 0) {
      cpuAtStart = cpuNanoseconds();
      startedAt = System.nanoTime();
    }
    try {
      JsonNode event = JSON.readTree(value);
      return KeyValue.pair(event.get("batch").asText(), event.get("hours").asDouble());
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private static Double add(String batch, Double hours, Double total) {
    if (REMAINING.decrementAndGet() == 0) {
      double seconds = (System.nanoTime() - startedAt) / 1e9;
      System.out.println("[" + seconds + ", " + (cpuNanoseconds() - cpuAtStart) / 1e9 + "]");
      Runtime.getRuntime().halt(0);
    }
    return total + hours;
  }

  private static long cpuNanoseconds() {
    return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
  }
}
