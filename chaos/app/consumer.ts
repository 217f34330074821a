import { existsSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { groupConsumer } from './group-consumer.ts';
import { callsFile, type Group, groups, outageFile } from './groups.ts';

const { LEDGER_DIR = '', CONSUMER_GROUP_ID } = process.env;
const group = groups.find(({ name }) => name === CONSUMER_GROUP_ID) as Group;

// Every process of a group appends to one file, so the file's order is the order of the calls.
const calls = openSync(join(LEDGER_DIR, callsFile(group)), 'a');
const outage = join(LEDGER_DIR, outageFile);

export const handler = groupConsumer(group, {
  note: (call) => writeSync(calls, `${JSON.stringify(call)}\n`),
  isDown: () => existsSync(outage),
  crash: () => process.exit(1),
});
