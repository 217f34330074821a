package mskkit;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewPartitionReassignment;
import org.apache.kafka.common.ElectionType;
import org.apache.kafka.common.Node;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.TopicPartitionInfo;
import org.apache.kafka.common.errors.RetriableException;

final class Leaders {
  /** Makes `target` the partition's preferred replica, and holds elections until it leads. */
  static void move(String bootstrap, String topic, int index, int target) throws Exception {
    TopicPartition partition = new TopicPartition(topic, index);
    long deadline = System.currentTimeMillis() + 60_000;
    try (Admin admin = Admin.create(Map.<String, Object>of("bootstrap.servers", bootstrap))) {
      while (System.currentTimeMillis() < deadline) {
        TopicPartitionInfo state =
            admin.describeTopics(List.of(topic)).allTopicNames().get().get(topic).partitions().get(index);
        if (state.leader() != null && state.leader().id() == target) return;
        List<Integer> replicas = new ArrayList<>(state.replicas().stream().map(Node::id).toList());
        if (!replicas.remove(Integer.valueOf(target))) {
          throw new IllegalArgumentException("broker " + target + " holds no replica of " + partition);
        }
        replicas.add(0, target);
        try {
          admin.alterPartitionReassignments(Map.of(partition, Optional.of(new NewPartitionReassignment(replicas))))
              .all().get();
          admin.electLeaders(ElectionType.PREFERRED, Set.of(partition)).partitions().get();
        } catch (ExecutionException error) {
          if (!(error.getCause() instanceof RetriableException)) throw error;
        }
        Thread.sleep(100);
      }
    }
    throw new IllegalStateException("broker " + target + " was not in sync for " + partition + " within 60 s");
  }
}
