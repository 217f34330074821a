package mskkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;
import java.security.Provider;
import java.security.Security;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.UUID;
import javax.security.auth.callback.CallbackHandler;
import javax.security.sasl.SaslServer;
import javax.security.sasl.SaslServerFactory;

/** The AWS_MSK_IAM mechanism: one JSON message that holds the presigned request's fields. */
public final class IamSaslServer implements SaslServer {
  private static final String MECHANISM = "AWS_MSK_IAM";
  private static final String VERSION = "2020_10_22";
  private static final List<String> FIELDS = List.of("Action", "X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Date",
      "X-Amz-Expires", "X-Amz-Security-Token", "X-Amz-SignedHeaders", "X-Amz-Signature");

  private Session session;

  static void register() {
    Provider provider = new Provider("msk-lambda-kit", "1", MECHANISM) {};
    provider.put("SaslServerFactory." + MECHANISM, Factory.class.getName());
    Security.addProvider(provider);
  }

  @Override public byte[] evaluateResponse(byte[] response) {
    JsonNode payload;
    try {
      payload = Access.JSON.readTree(response);
    } catch (IOException error) {
      throw IamSignIn.malformed("the payload is not JSON");
    }
    if (!VERSION.equals(payload.path("version").asText())) throw IamSignIn.malformed("the version is not " + VERSION);
    String host = payload.path("host").asText();
    if (!host.equals("localhost") && !host.equals("127.0.0.1")) {
      throw IamSignIn.refuse(null, "Hostname verification failed", "signed for " + host + ", which is not this broker");
    }
    Map<String, String> query = new HashMap<>();
    for (String field : FIELDS) {
      String name = field.toLowerCase(Locale.ROOT);
      if (payload.hasNonNull(name)) query.put(field, payload.get(name).asText());
    }
    session = IamSignIn.verify(MECHANISM, host, query);
    return Access.JSON.createObjectNode().put("version", VERSION).put("request-id", UUID.randomUUID().toString())
        .toString().getBytes(UTF_8);
  }

  @Override public Object getNegotiatedProperty(String name) {
    return name.equals("CREDENTIAL.LIFETIME.MS") ? session.lifetimeMs() : null;
  }

  @Override public String getMechanismName() { return MECHANISM; }
  @Override public boolean isComplete() { return session != null; }
  @Override public String getAuthorizationID() { return session.principalName(); }
  @Override public byte[] wrap(byte[] bytes, int offset, int length) { throw new IllegalStateException("no security layer"); }
  @Override public byte[] unwrap(byte[] bytes, int offset, int length) { throw new IllegalStateException("no security layer"); }
  @Override public void dispose() {}

  public static final class Factory implements SaslServerFactory {
    @Override public SaslServer createSaslServer(
        String mechanism, String protocol, String server, Map<String, ?> settings, CallbackHandler handler) {
      return new IamSaslServer();
    }

    @Override public String[] getMechanismNames(Map<String, ?> settings) { return new String[] {MECHANISM}; }
  }
}
