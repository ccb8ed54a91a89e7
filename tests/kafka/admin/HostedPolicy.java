import java.util.Map;
import org.apache.kafka.common.errors.InvalidConfigurationException;
import org.apache.kafka.common.errors.InvalidRequestException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.errors.ThrottlingQuotaExceededException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses topic settings as hosted services do. The first word of a topic's name chooses the rules. */
public class HostedPolicy implements CreateTopicPolicy {
    private boolean wasBusy;

    @Override
    public void validate(RequestMetadata request) {
        String rules = request.topic().split("-")[0];
        if (rules.equals("busy") && request.topic().endsWith(".state") && !wasBusy) {
            wasBusy = true;
            throw new ThrottlingQuotaExceededException("Too many requests");
        }
        request.configs().forEach((key, value) -> check(rules, key, value));
    }

    private static void check(String rules, String key, String value) {
        long least = Map.of("segment.bytes", 52_428_800L, "segment.ms", 14_400_000L).getOrDefault(key, 0L);
        if (rules.equals("floors") && least > 0 && Long.parseLong(value) < least) {
            throw new PolicyViolationException(key + " must be at least " + least);
        }
        if (rules.equals("serverless") && key.matches("segment\\..*|min.compaction.lag.ms")) {
            throw new InvalidConfigurationException("cannot set " + key);
        }
        if (rules.equals("terse") && !key.equals("cleanup.policy") && !value.equals("-1")) {
            throw new InvalidRequestException("Not allowed");
        }
        if (rules.equals("capped") && key.equals("retention.ms") && value.equals("-1")) {
            throw new PolicyViolationException("Retention is at most 7 days");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
