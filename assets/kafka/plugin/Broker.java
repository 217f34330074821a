package mskkit;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import kafka.server.KafkaConfig;
import kafka.server.KafkaRaftServer;
import kafka.tools.StorageTool;
import org.apache.kafka.common.utils.Time;

/** Formats and starts one Kafka node, takes commands on stdin, and halts when stdin closes. */
public final class Broker {
  public static void main(String[] args) {
    try {
      Properties settings = new Properties();
      try (var reader = Files.newBufferedReader(Path.of(args[0]))) {
        settings.load(reader);
      }
      new Thread(() -> serveCommands(args[2]), "commands").start();
      IamSaslServer.register();
      if (!Files.exists(Path.of(settings.getProperty("log.dirs"), "meta.properties"))) {
        String[] format = {"format", "--config", args[0], "--cluster-id=" + args[1]};
        StorageTool.execute(format, new PrintStream(OutputStream.nullOutputStream()));
      }
      new KafkaRaftServer(KafkaConfig.fromProps(settings, false), Time.SYSTEM).startup();
      System.out.println("@start ok");
    } catch (Throwable error) {
      System.out.println("@start failed " + rootCause(error));
      Runtime.getRuntime().halt(1);
    }
  }

  /** A command is "ID TOPIC PARTITION BROKER", which moves a leader. The reply is "@ID ok" or "@ID failed WHY". */
  private static void serveCommands(String bootstrap) {
    try (var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8))) {
      for (String line; (line = input.readLine()) != null; ) {
        String[] words = line.split(" ");
        new Thread(() -> {
          try {
            Leaders.move(bootstrap, words[1], Integer.parseInt(words[2]), Integer.parseInt(words[3]));
            System.out.println("@" + words[0] + " ok");
          } catch (Exception error) {
            System.out.println("@" + words[0] + " failed " + rootCause(error));
          }
        }).start();
      }
    } catch (IOException closed) {
      // A broken pipe means the same as a closed one.
    }
    Runtime.getRuntime().halt(0);
  }

  private static String rootCause(Throwable error) {
    while (error.getCause() != null) error = error.getCause();
    return error.toString().replace('\n', ' ');
  }
}
