package mskkit;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Pattern;
import org.apache.kafka.common.Endpoint;
import org.apache.kafka.common.acl.AclBinding;
import org.apache.kafka.common.acl.AclBindingFilter;
import org.apache.kafka.common.acl.AclOperation;
import org.apache.kafka.common.errors.SecurityDisabledException;
import org.apache.kafka.common.resource.ResourceType;
import org.apache.kafka.server.authorizer.AclCreateResult;
import org.apache.kafka.server.authorizer.AclDeleteResult;
import org.apache.kafka.server.authorizer.Action;
import org.apache.kafka.server.authorizer.AuthorizableRequestContext;
import org.apache.kafka.server.authorizer.AuthorizationResult;
import org.apache.kafka.server.authorizer.Authorizer;
import org.apache.kafka.server.authorizer.AuthorizerServerInfo;

/**
 * Applies a role's ACLs as IAM would: a deny wins, and no permission implies another, which is why Kafka's own
 * authorizer will not do. Principals that did not sign in with IAM may do anything.
 */
public final class IamAuthorizer implements Authorizer {
  private static final Map<String, Pattern> PATTERNS = new ConcurrentHashMap<>();

  @Override public List<AuthorizationResult> authorize(AuthorizableRequestContext context, List<Action> actions) {
    String principal = context.principal().getName();
    if (!isRole(principal)) return actions.stream().map(action -> AuthorizationResult.ALLOWED).toList();
    JsonNode role = roleOf(principal);
    boolean mayConnect = mayConnect(role);
    return actions.stream().map(action -> {
      String type = action.resourcePattern().resourceType().name();
      String name = type.equals("CLUSTER") ? "" : action.resourcePattern().name();
      String operation = action.operation().name();
      if (mayConnect && allows(role, type, operation, name)) return AuthorizationResult.ALLOWED;
      if (action.logIfDenied() || action.operation() == AclOperation.IDEMPOTENT_WRITE) {
        Access.record("denied", principal, (operation + " on " + type + " " + name).trim());
      }
      return AuthorizationResult.DENIED;
    }).toList();
  }

  /** Kafka asks this to let a write grant on any topic stand in for the idempotent-write grant. IAM does not. */
  @Override public AuthorizationResult authorizeByResourceType(
      AuthorizableRequestContext context, AclOperation operation, ResourceType type) {
    return isRole(context.principal().getName()) ? AuthorizationResult.DENIED : AuthorizationResult.ALLOWED;
  }

  static JsonNode roleOf(String principal) {
    return Access.find("role", principal.split("/")[1]);
  }

  static boolean mayConnect(JsonNode role) {
    return role != null && allows(role, "CLUSTER", "CONNECT", "");
  }

  private static boolean isRole(String principal) {
    return principal.startsWith("arn:") && principal.contains(":assumed-role/");
  }

  private static boolean allows(JsonNode role, String type, String operation, String name) {
    boolean allowed = false;
    for (JsonNode acl : role.get("acls")) {
      if (!acl.get("resourceType").asText().equals(type) || !acl.get("operation").asText().equals(operation)) continue;
      if (!PATTERNS.computeIfAbsent(acl.get("names").asText(), Pattern::compile).matcher(name).matches()) continue;
      if (acl.get("permission").asText().equals("DENY")) return false;
      allowed = true;
    }
    return allowed;
  }

  @Override public Map<Endpoint, ? extends CompletionStage<Void>> start(AuthorizerServerInfo server) {
    Map<Endpoint, CompletableFuture<Void>> ready = new HashMap<>();
    for (Endpoint endpoint : server.endpoints()) ready.put(endpoint, CompletableFuture.completedFuture(null));
    return ready;
  }

  @Override public List<? extends CompletionStage<AclCreateResult>> createAcls(
      AuthorizableRequestContext context, List<AclBinding> bindings) {
    throw new SecurityDisabledException("Access on the local broker follows IAM statements.");
  }

  @Override public List<? extends CompletionStage<AclDeleteResult>> deleteAcls(
      AuthorizableRequestContext context, List<AclBindingFilter> filters) {
    throw new SecurityDisabledException("Access on the local broker follows IAM statements.");
  }

  @Override public Iterable<AclBinding> acls(AclBindingFilter filter) { return List.of(); }
  @Override public void configure(Map<String, ?> settings) {}
  @Override public void close() {}
}
