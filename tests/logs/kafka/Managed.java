import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Rules like those of managed clusters. A topic's name says which apply to it. */
public class Managed implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        for (Map.Entry<String, String> setting : topic.configs().entrySet()) {
            String name = topic.topic(), key = setting.getKey(), value = setting.getValue();
            if (name.startsWith("cloud-") && key.equals("segment.bytes") && Long.parseLong(value) < 50 << 20)
                throw new PolicyViolationException("segment.bytes must be at least 52428800");
            if (name.startsWith("serverless-") && (key.startsWith("segment.") || key.contains("dirty")))
                throw new PolicyViolationException("a setting is not allowed");
            if (name.startsWith("uncompacted-") && value.equals("compact"))
                throw new PolicyViolationException("no compaction here");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}

    /** Kafka's own check of a token, and one of its extensions. */
    public static class Logins extends OAuthBearerValidatorCallbackHandler {
        @Override
        public void handle(javax.security.auth.callback.Callback[] callbacks)
                throws java.io.IOException, javax.security.auth.callback.UnsupportedCallbackException {
            if (!(callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback asked)) super.handle(callbacks);
            else if (!"lkc-1".equals(asked.inputExtensions().map().get("logicalCluster")))
                asked.error("logicalCluster", "no such cluster");
        }
    }
}
