import { clockNow } from '../../runtime/environment.ts';
import type { WireRecord } from '../event/wire.ts';
import { type ItemKey, type Parking, readBody } from './table.ts';

/** Proof that a parked record which had a letter was handled or given up, for a copy of that letter that comes later. */
export interface Receipt {
  readonly fingerprint: string;
  readonly queue: string;
  readonly position: number;
}

const version = 1;

/** A day longer than SQS keeps a letter. */
const keptSeconds = 15 * 86_400;

/** Without the record's value, which a command to discard it leaves out. */
function receiptKey({ group }: Parking, { topic, partition, offset, timestamp }: WireRecord): ItemKey {
  return { pk: `receipt#${topic}#${partition}#${offset}#${timestamp}`, sk: group };
}

export async function writeReceipt(parking: Parking, wire: WireRecord, receipt: Receipt): Promise<void> {
  const expiration = Math.ceil(clockNow() / 1000) + keptSeconds;
  const item = { ...receiptKey(parking, wire), version, body: JSON.stringify(receipt), expiration };
  await parking.table.put(item, undefined, parking.deadline);
}

export async function readReceipt(parking: Parking, wire: WireRecord): Promise<Receipt | undefined> {
  const item = await parking.table.get(receiptKey(parking, wire), parking.deadline);
  return item && readBody(item, version);
}
