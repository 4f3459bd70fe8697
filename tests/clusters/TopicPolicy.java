import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A broker's plugin. Like some managed clusters, it keeps segment.bytes to itself. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("policed") && request.configs().containsKey("segment.bytes")) {
            throw new PolicyViolationException("segment.bytes may not be set");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
