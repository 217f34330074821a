package mskkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.net.URI;
import java.net.URLDecoder;
import java.security.NoSuchAlgorithmException;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.NameCallback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;
import org.apache.kafka.common.security.plain.PlainAuthenticateCallback;
import org.apache.kafka.common.security.scram.ScramCredentialCallback;
import org.apache.kafka.common.security.scram.internals.ScramFormatter;
import org.apache.kafka.common.security.scram.internals.ScramMechanism;

/** The SASL callback handlers of the listeners. */
public final class Handlers {
  /** Also serves as the broker's own login, which needs no token: brokers talk to each other in plaintext. */
  public static class Base implements AuthenticateCallbackHandler {
    String mechanism;

    @Override public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> jaas) {
      this.mechanism = mechanism;
    }
    @Override public void handle(Callback[] callbacks) {}
    @Override public void close() {}
  }

  /** IAM over OAUTHBEARER: the token is a presigned URL in base64url. */
  public static final class Iam extends Base {
    @Override public void handle(Callback[] callbacks) {
      if (!(callbacks[0] instanceof OAuthBearerValidatorCallback callback)) return;
      Map<String, String> query = new HashMap<>();
      String host;
      try {
        URI url = URI.create(new String(Base64.getUrlDecoder().decode(callback.tokenValue()), UTF_8));
        host = url.getHost().toString();
        for (String pair : url.getRawQuery().split("&")) {
          String[] parts = pair.split("=", 2);
          query.put(URLDecoder.decode(parts[0], UTF_8), URLDecoder.decode(parts[1], UTF_8));
        }
      } catch (RuntimeException error) {
        throw IamSignIn.malformed("the token is not a URL in base64url");
      }
      if (!host.startsWith("kafka." + Access.REGION + ".")) {
        throw IamSignIn.refuse(null, "Access denied", "signed for " + host + ", but the region is " + Access.REGION);
      }
      callback.token(IamSignIn.verify(mechanism, host, query));
    }
  }

  /** Plain OAUTHBEARER, which refuses with the error challenge of RFC 7628. */
  public static final class Bearer extends Base {
    /** One network thread makes both calls of a sign-in, back to back. */
    private final ThreadLocal<JsonNode> current = new ThreadLocal<>();

    @Override public void handle(Callback[] callbacks) {
      if (callbacks[0] instanceof OAuthBearerValidatorCallback callback) {
        JsonNode token = Access.find("token", callback.tokenValue());
        current.set(token);
        if (token == null) {
          Access.record("refused", null, "the bearer token is unknown");
          callback.error("invalid_token", null, null);
        } else {
          long end = System.currentTimeMillis() + token.get("sessionLifetimeMs").asLong();
          callback.token(new Session(token.get("principal").asText(), end));
        }
      } else if (callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback callback) {
        JsonNode required = current.get().path("extensions");
        required.fieldNames().forEachRemaining(name -> {
          if (required.get(name).asText().equals(callback.inputExtensions().map().get(name))) callback.valid(name);
          else callback.error(name, "wrong or missing");
        });
        String principal = callback.token().principalName();
        if (callback.invalidExtensions().isEmpty()) Access.record("signed-in", principal, mechanism);
        else Access.record("refused", principal, "an extension is wrong or missing");
      }
    }
  }

  /** SCRAM and PLAIN. */
  public static final class Password extends Base {
    @Override public void handle(Callback[] callbacks) {
      JsonNode user = Access.find("user", ((NameCallback) callbacks[0]).getDefaultName());
      if (user == null) return;
      String password = user.get("password").asText();
      if (callbacks[1] instanceof PlainAuthenticateCallback plain) {
        plain.authenticated(password.equals(new String(plain.password())));
      } else if (callbacks[1] instanceof ScramCredentialCallback scram) {
        try {
          ScramFormatter formatter = new ScramFormatter(ScramMechanism.forMechanismName(mechanism));
          scram.scramCredential(formatter.generateCredential(password, 4096));
        } catch (NoSuchAlgorithmException error) {
          throw new IllegalStateException(error);
        }
      }
    }
  }
}
