package mskkit;

import java.util.Set;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;

/** Who signed in, and the epoch millisecond by which they must do so again. */
record Session(String principalName, long lifetimeMs) implements OAuthBearerToken {
  @Override public String value() { return ""; }
  @Override public Set<String> scope() { return Set.of(); }
  @Override public Long startTimeMs() { return null; }
}
