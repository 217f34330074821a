#!/usr/bin/env node
import { main } from '../lib/cli/main.ts';

const flushed = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));

// Exits rather than waits, since a user's handler or an SDK client may hold sockets open.
void main(process.argv.slice(2)).then(async (code) => {
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  process.exit(code);
});
