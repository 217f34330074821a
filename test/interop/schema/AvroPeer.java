import java.io.*;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.time.*;
import java.util.*;
import org.apache.avro.*;
import org.apache.avro.data.TimeConversions;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;
import org.apache.avro.util.RandomData;
import org.apache.avro.util.Utf8;

/** Apache Avro's side of the interop tests. Records are lines of hexadecimal. */
public class AvroPeer {
  static final HexFormat HEX = HexFormat.of();
  static final GenericData MODEL = new GenericData().setFastReaderEnabled(false);

  public static void main(String[] args) throws Exception {
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    switch (args[0]) {
      case "payment" -> {
        Schema schema = new Schema.Parser().parse(args[1]);
        MODEL.addLogicalTypeConversion(new Conversions.DecimalConversion());
        MODEL.addLogicalTypeConversion(new Conversions.UUIDConversion());
        MODEL.addLogicalTypeConversion(new TimeConversions.TimestampMillisConversion());
        MODEL.addLogicalTypeConversion(new TimeConversions.TimestampMicrosConversion());
        MODEL.addLogicalTypeConversion(new TimeConversions.DateConversion());
        GenericRecord payment = payment(schema);
        GenericRecord theirs = (GenericRecord) read(schema, schema, input.readLine());
        for (Schema.Field field : schema.getFields()) {
          if (!payment.get(field.pos()).equals(theirs.get(field.pos()))) throw new AssertionError(field.name());
        }
        System.out.println(write(schema, payment, false));
      }
      case "evolve" -> {
        for (String line; (line = input.readLine()) != null; ) {
          System.out.println(evolve(new Schema.Parser().parse(line), new Schema.Parser().parse(input.readLine())));
        }
      }
      default -> throw new IllegalArgumentException(args[0]);
    }
  }

  /** Whether the schemas are compatible, then random records: plain, in blocks, and resolved or "refused". */
  static String evolve(Schema writer, Schema reader) throws IOException {
    StringJoiner line = new StringJoiner(" ");
    line.add(SchemaCompatibility.checkReaderWriterCompatibility(reader, writer).getType().name());
    for (Object datum : new RandomData(writer, 5, 20261220L)) {
      String plain = write(writer, datum, false);
      String resolved;
      try {
        resolved = write(reader, read(writer, reader, plain), false);
      } catch (AvroTypeException refusal) {
        resolved = "refused";
      }
      line.add(plain + "," + write(writer, datum, true) + "," + resolved);
    }
    return line.toString();
  }

  static GenericRecord payment(Schema schema) {
    GenericRecord card = new GenericData.Record(schema.getField("payer").schema().getTypes().get(3));
    card.put("last4", 4242);
    GenericRecord payment = new GenericData.Record(schema);
    payment.put("id", UUID.fromString("7f1c2a9e-5b3d-4c8f-9a61-0e2d4b6c8a10"));
    payment.put("sequence", 9007199254740993L);
    payment.put("amount", new BigDecimal("-1234567890123456789012.05"));
    payment.put("fee", new BigDecimal("0.0128"));
    payment.put("at", Instant.parse("2030-01-31T12:00:00.123Z"));
    payment.put("settledAt", Instant.parse("2030-01-31T12:00:00.123456Z"));
    payment.put("day", LocalDate.of(1969, 12, 31));
    payment.put("status", new GenericData.EnumSymbol(schema.getField("status").schema(), "PAID"));
    payment.put("receipt", ByteBuffer.wrap(new byte[] {0, -1, -128}));
    payment.put("note", new Utf8("Zoë paid 💶"));
    payment.put("payer", card);
    payment.put("lines", List.of(0L, -1L, 1L << 31, 1L << 48, -(1L << 48) - 1, -(1L << 52) - 1, (1L << 53) + 1, Long.MAX_VALUE, Long.MIN_VALUE));
    payment.put("rates", Map.of(new Utf8("EUR"), 0.1));
    payment.put("weight", 1.5f);
    payment.put("test", true);
    return payment;
  }

  static Object read(Schema writer, Schema reader, String hex) throws IOException {
    // Given the length, Java refuses an array whose items take more bytes in the reader's schema than in the writer's.
    InputStream unsized = new BufferedInputStream(new ByteArrayInputStream(HEX.parseHex(hex)));
    return new GenericDatumReader<>(writer, reader, MODEL).read(null, DecoderFactory.get().directBinaryDecoder(unsized, null));
  }

  /** In blocks, arrays and maps are split and each part states its size. */
  static String write(Schema schema, Object datum, boolean inBlocks) throws IOException {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    EncoderFactory factory = new EncoderFactory().configureBlockSize(64);
    Encoder encoder = inBlocks ? factory.blockingBinaryEncoder(bytes, null) : factory.binaryEncoder(bytes, null);
    new GenericDatumWriter<>(schema, MODEL).write(datum, encoder);
    encoder.flush();
    return HEX.formatHex(bytes.toByteArray());
  }
}
