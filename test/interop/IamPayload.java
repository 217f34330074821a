import java.util.List;
import java.util.Map;
import javax.security.sasl.Sasl;
import javax.security.sasl.SaslClient;
import software.amazon.msk.auth.iam.IAMClientCallbackHandler;

/** Prints the AWS_MSK_IAM message that AWS's client would send to each host named. It connects to none. */
public class IamPayload {
  public static void main(String[] hosts) throws Exception {
    Class.forName("software.amazon.msk.auth.iam.IAMLoginModule"); // Registers the mechanism.
    IAMClientCallbackHandler handler = new IAMClientCallbackHandler();
    handler.configure(Map.of(), "AWS_MSK_IAM", List.of());
    for (String host : hosts) {
      SaslClient client = Sasl.createSaslClient(new String[] {"AWS_MSK_IAM"}, null, "kafka", host, Map.of(), handler);
      System.out.println(new String(client.evaluateChallenge(new byte[0]), "UTF-8"));
    }
  }
}
