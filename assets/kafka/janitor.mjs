// Removes a local cluster's folder once the process that started it is gone, however that ended.
import { rm } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';

process.stdin.resume().on('close', async () => {
  // The brokers halt on the same cue, and may still write a file on their way out.
  for (const delayMs of [100, 400, 1500]) {
    await setTimeout(delayMs);
    await rm(process.argv[2], { recursive: true, force: true, maxRetries: 5 }).catch(() => {});
  }
});
