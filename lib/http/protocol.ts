import type { Delivery } from './deliver.ts';
import type { FieldEncoder } from './encode-form.ts';
import type { RecordForm } from './record-form.ts';
import { type RecordListOptions, readJsonRecords, readNdjsonRecords } from './record-list.ts';
import { Refusal } from './refusal.ts';
import { type HttpResponse, problemResponse, resultsResponse } from './responses.ts';

/** How one kind of client writes its records and reads the answer. The media type picks it. */
export interface Protocol {
  /** Whether its answer can say "queued". */
  readonly canQueue: boolean;
  readonly encodeField?: FieldEncoder;
  read(body: string, limits: RecordListOptions): RecordForm[];
  answer(deliveries: readonly Delivery[], ids: readonly string[]): HttpResponse;
  refuse(refusal: Refusal): HttpResponse;
}

/** What no retry can mend, by error code. */
const refusalOf: Partial<Record<string, { status: 400 | 413; field: string }>> = {
  RECORD_TOO_LARGE: { status: 413, field: 'value' },
  UNKNOWN_PARTITION: { status: 400, field: 'partition' },
  INVALID_RECORD: { status: 400, field: 'value' },
};

export const jsonProtocol: Protocol = {
  canQueue: true,
  read: readJsonRecords,
  answer(deliveries, ids) {
    // A 503 would invite the client to send such a request for ever.
    const refused = deliveries.every((each) => each.status === 'failed' && refusalOf[each.error.code]);
    const [first] = deliveries;
    if (!refused || first?.status !== 'failed') return resultsResponse(deliveries, ids);
    return problemResponse(
      new Refusal(`Record 0: ${first.error.message}`, { ...refusalOf[first.error.code], record: 0 }),
    );
  },
  refuse: problemResponse,
};

export const ndjsonProtocol: Protocol = { ...jsonProtocol, read: readNdjsonRecords };
