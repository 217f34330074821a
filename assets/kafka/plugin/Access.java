package mskkit;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** Reads the files that lib/local/kafka/access.ts writes. Each use reads afresh, so a change applies at once. */
final class Access {
  static final ObjectMapper JSON = new ObjectMapper();
  static final String REGION = System.getProperty("mskkit.region");
  private static final Path FOLDER = Path.of(System.getProperty("mskkit.access"));
  private static final Map<String, Parsed> PARSED = new ConcurrentHashMap<>();

  private record Parsed(Path file, byte[] bytes, JsonNode value) {}

  /** The entry of that kind and name, or null. */
  static JsonNode find(String kind, String name) {
    String key = kind + "-" + name;
    Parsed last = PARSED.get(key);
    Path file = last != null ? last.file : FOLDER.resolve(kind + "-" + SigV4.sha256(name) + ".json");
    try {
      byte[] bytes = Files.readAllBytes(file);
      if (last != null && Arrays.equals(bytes, last.bytes)) return last.value;
      JsonNode value = JSON.readTree(bytes);
      PARSED.put(key, new Parsed(file, bytes, value));
      return value;
    } catch (NoSuchFileException absent) {
      return null;
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  static void record(String type, String principal, String detail) {
    String line = JSON.createObjectNode().put("time", System.currentTimeMillis()).put("type", type)
        .put("principal", principal).put("detail", detail) + "\n";
    try {
      Files.writeString(FOLDER.resolve("events.ndjson"), line, StandardOpenOption.CREATE, StandardOpenOption.APPEND);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
