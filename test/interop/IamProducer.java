import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Sends one record with AWS's IAM library. Arguments: brokers, CA file, mechanism, topic. Prints its offset. */
public class IamProducer {
  public static void main(String[] args) throws Exception {
    String iam = "software.amazon.msk.auth.iam.";
    Properties settings = new Properties();
    settings.putAll(Map.of(
        "bootstrap.servers", args[0],
        "security.protocol", "SASL_SSL",
        "ssl.truststore.type", "PEM",
        "ssl.truststore.location", args[1],
        "sasl.mechanism", args[2]));
    if (args[2].equals("AWS_MSK_IAM")) {
      settings.put("sasl.jaas.config", iam + "IAMLoginModule required;");
      settings.put("sasl.client.callback.handler.class", iam + "IAMClientCallbackHandler");
    } else {
      settings.put("sasl.jaas.config", "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;");
      settings.put("sasl.login.callback.handler.class", iam + "IAMOAuthBearerLoginCallbackHandler");
    }
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      System.out.println(producer.send(new ProducerRecord<>(args[3], "from Java")).get().offset());
    }
  }
}
