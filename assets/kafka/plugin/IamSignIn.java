package mskkit;

import com.fasterxml.jackson.databind.JsonNode;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.time.format.DateTimeParseException;
import java.util.HashMap;
import java.util.Map;
import java.util.UUID;
import org.apache.kafka.common.errors.SaslAuthenticationException;

/** Checks a presigned Connect request. As on MSK the client learns little; the event log has the reason. */
final class IamSignIn {
  private static final DateTimeFormatter STAMP =
      DateTimeFormatter.ofPattern("yyyyMMdd'T'HHmmss'Z'").withZone(ZoneOffset.UTC);
  private static final long CLOCK_SKEW_MS = 300_000;
  private static final long SHORTEST_TOKEN_LIFE_MS = 5_000;
  private static final String DENIED = "Access denied";

  static Session verify(String mechanism, String host, Map<String, String> parameters) {
    Map<String, String> query = new HashMap<>(parameters);
    String signature = query.remove("X-Amz-Signature");
    query.remove("User-Agent");
    String[] credential = query.getOrDefault("X-Amz-Credential", "").split("/", 2);
    if (signature == null || credential.length != 2
        || !"kafka-cluster:Connect".equals(query.get("Action"))
        || !"AWS4-HMAC-SHA256".equals(query.get("X-Amz-Algorithm"))
        || !"host".equals(query.get("X-Amz-SignedHeaders"))) {
      throw malformed("it is not a presigned kafka-cluster:Connect request");
    }
    if (!query.getOrDefault("X-Amz-Expires", "").matches("[0-9]{1,6}")) {
      throw malformed("X-Amz-Expires is not a whole number of seconds");
    }
    String date = query.getOrDefault("X-Amz-Date", "");
    long signedAt = parseStamp(date);

    JsonNode key = Access.find("key", credential[0]);
    if (key == null) throw refuse(null, DENIED, "the access key is unknown or revoked");
    String principal = key.get("principal").asText();
    String scope = date.substring(0, 8) + "/" + Access.REGION + "/kafka-cluster/aws4_request";
    if (!scope.equals(credential[1])) {
      throw refuse(principal, DENIED, "signed for " + credential[1] + ", but the region and service must give " + scope);
    }
    if (!SigV4.sign(key.get("secretAccessKey").asText(), scope, host, query).equals(signature)) {
      throw refuse(principal, DENIED, "the signature does not match the secret key");
    }
    if (!key.path("sessionToken").asText("").equals(query.getOrDefault("X-Amz-Security-Token", ""))) {
      throw refuse(principal, DENIED, "the session token is wrong or missing");
    }

    long now = System.currentTimeMillis();
    long tokenEnd = signedAt + Long.parseLong(query.get("X-Amz-Expires")) * 1000;
    long keyEnd = key.path("expiresAt").asLong(Long.MAX_VALUE);
    if (signedAt > now + CLOCK_SKEW_MS) throw refuse(principal, "Signature not yet current", "the token is dated in the future");
    if (tokenEnd <= now) throw refuse(principal, "Signature expired", "the token has expired");
    if (keyEnd <= now) throw refuse(principal, DENIED, "the credentials have expired");
    long end = Math.min(tokenEnd, keyEnd);
    if (end - now < SHORTEST_TOKEN_LIFE_MS) throw refuse(principal, "Session too short", "the token is about to expire");

    JsonNode role = IamAuthorizer.roleOf(principal);
    if (!IamAuthorizer.mayConnect(role)) throw refuse(principal, DENIED, "the role lacks kafka-cluster:Connect on the cluster");
    Access.record("signed-in", principal, mechanism);
    return new Session(principal, Math.min(end, now + role.get("sessionLifetimeMs").asLong()));
  }

  static SaslAuthenticationException malformed(String reason) {
    return refuse(null, "Invalid authentication payload", reason);
  }

  static SaslAuthenticationException refuse(String principal, String message, String reason) {
    Access.record("refused", principal, reason);
    return new SaslAuthenticationException("[" + UUID.randomUUID() + "]: " + message);
  }

  private static long parseStamp(String date) {
    try {
      return Instant.from(STAMP.parse(date)).toEpochMilli();
    } catch (DateTimeParseException error) {
      throw malformed("X-Amz-Date is not a timestamp");
    }
  }
}
