// Cleans up after a local run whose process was killed. A frozen function cannot notice that by itself.
// Each input line is the JSON of everything to clean up; the last one counts once the input ends.
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';

let leftovers = { groups: [], directories: [] };
for await (const line of createInterface({ input: process.stdin })) {
  try {
    leftovers = JSON.parse(line);
  } catch {
    // The parent died in the middle of a line.
  }
}
for (const pid of leftovers.groups) {
  try {
    process.kill(process.platform === 'win32' ? pid : -pid, 'SIGKILL');
  } catch {
    // It has already ended.
  }
}
for (const directory of leftovers.directories)
  rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
