import com.amazonaws.services.schemaregistry.deserializers.GlueSchemaRegistryKafkaDeserializer;
import com.amazonaws.services.schemaregistry.serializers.GlueSchemaRegistryKafkaSerializer;
import com.amazonaws.services.schemaregistry.serializers.json.JsonDataWithSchema;
import com.amazonaws.services.schemaregistry.utils.AWSSchemaRegistryConstants;
import com.amazonaws.services.schemaregistry.utils.apicurio.FileDescriptorUtils;
import com.fasterxml.jackson.databind.*;
import com.fasterxml.jackson.databind.node.*;
import com.google.protobuf.*;
import java.util.*;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericDatumReader;
import org.apache.avro.io.DecoderFactory;

/** AWS's Glue serde. For each case it writes the value itself, and reads the record that the kit wrote. */
public class GluePeer {
  public static void main(String[] args) throws Exception {
    ObjectMapper json = new ObjectMapper();
    ArrayNode results = json.createArrayNode();
    for (JsonNode one : json.readTree(System.in)) {
      String format = one.get("format").asText();
      Map<String, Object> configs = new HashMap<>(Map.of(
          AWSSchemaRegistryConstants.AWS_ENDPOINT, args[0],
          AWSSchemaRegistryConstants.AWS_REGION, "us-east-1",
          AWSSchemaRegistryConstants.REGISTRY_NAME, "shop",
          AWSSchemaRegistryConstants.DATA_FORMAT, format,
          AWSSchemaRegistryConstants.COMPRESSION_TYPE, one.get("compression").asText().toUpperCase(),
          AWSSchemaRegistryConstants.SCHEMA_AUTO_REGISTRATION_SETTING, true,
          AWSSchemaRegistryConstants.AVRO_RECORD_TYPE, "GENERIC_RECORD",
          AWSSchemaRegistryConstants.PROTOBUF_MESSAGE_TYPE, "DYNAMIC_MESSAGE"));
      Object value = valueOf(format, one);
      byte[] written = new GlueSchemaRegistryKafkaSerializer(configs).serialize(one.get("topic").asText(), value);
      Object read = new GlueSchemaRegistryKafkaDeserializer(configs).deserialize("any", HexFormat.of().parseHex(one.get("ours").asText()));
      results.addObject().put("theirs", HexFormat.of().formatHex(written)).put("wrote", describe(value)).put("read", describe(read));
    }
    System.out.println(results);
  }

  static Object valueOf(String format, JsonNode one) throws Exception {
    String definition = one.get("schema").asText();
    String text = one.get("text").asText();
    if (format.equals("JSON")) return JsonDataWithSchema.builder(definition, text).build();
    if (format.equals("AVRO")) {
      Schema schema = new Schema.Parser().parse(definition);
      return new GenericDatumReader<>(schema).read(null, DecoderFactory.get().jsonDecoder(schema, text));
    }
    String[] names = one.get("message").asText().split("\\.");
    Descriptors.Descriptor type = FileDescriptorUtils.protoFileToFileDescriptor(definition, "shop.proto", Optional.of("shop")).findMessageTypeByName(names[0]);
    if (names.length > 1) type = type.findNestedTypeByName(names[1]);
    DynamicMessage.Builder message = DynamicMessage.newBuilder(type);
    TextFormat.merge(text, message);
    return message.build();
  }

  static String describe(Object value) {
    if (value instanceof JsonDataWithSchema data) return data.getPayload();
    if (value instanceof Message message) return message.getDescriptorForType().getFullName() + " " + message;
    return value.toString();
  }
}
