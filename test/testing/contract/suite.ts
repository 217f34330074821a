import { expect, test } from 'vitest';

/** What the suite needs of a pipeline, in memory or on Kafka. */
export interface Subject {
  post(topic: string, records: object[]): Promise<any>;
  replay(request: object): Promise<any>;
  /** The values in the receipts topic, in order. */
  receipts(): Promise<any[]>;
  /** Lets the consumers work, and passes once `check` does. */
  settled(check: () => Promise<void>): Promise<void>;
}

/** The tests share one pipeline, and tell their records apart by id. */
export function pipelineContract(subject: () => Subject) {
  const record = (id: string, key: string, value = {}) => ({ id, key, value });
  const receipts = async (by: string, prefix: string) =>
    (await subject().receipts()).filter((receipt) => receipt.by === by && receipt.id.startsWith(prefix));
  const handles = (by: string, prefix: string, ids: string[]) =>
    subject().settled(async () => expect((await receipts(by, prefix)).map(({ id }) => id)).toEqual(ids));

  async function post(topic: string, ...records: object[]) {
    const { status, results } = await subject().post(topic, records);
    expect(status).toBe(200);
    return results;
  }

  test('keys pick partitions as the Java client does, and offsets count from zero', async () => {
    const keys = ['21', 'foobar', 'abc', '21'];
    const results = await post('payments', ...keys.map((key, n) => record(`place-${n}`, key)));
    expect(results.map(({ partition, offset }) => `${partition}/${offset}`)).toEqual([
      '0/0',
      '0/1',
      '0/2',
      '0/3',
    ]);
    const [elsewhere] = await post('payments', record('place-4', 'a'));
    expect(elsewhere).toMatchObject({ partition: 1, offset: 0 });
  });

  test('a record that Kafka refuses fails alone, and an unknown topic is 404', async () => {
    const { status, results } = await subject().post('payments', [
      record('refused-0', 'k'),
      record('refused-1', 'k', { padding: 'x'.repeat(1_100_000) }),
      record('refused-2', 'k'),
    ]);
    expect([status, ...results.map((result) => result.error?.code ?? result.status)]).toEqual([
      207,
      'written',
      'RECORD_TOO_LARGE',
      'written',
    ]);
    expect((await subject().post('receipts', [record('refused-3', 'k')])).status).toBe(404);
  });

  test('a handler sees absent, empty and null apart, and loses a header with no value', async () => {
    const timestamp = Date.now() - 1000;
    const headers = { note: 'é', empty: '', none: null };
    await post(
      'transfers',
      { id: 'bytes-0', value: null, timestamp, headers },
      { id: 'bytes-1', key: '', value: 1 },
    );
    await handles('ledger', 'bytes', ['bytes-0', 'bytes-1']);
    const [tombstone, emptyKey] = await receipts('ledger', 'bytes');
    expect([tombstone, emptyKey]).toMatchObject([
      { key: null, bytes: null, timestamp },
      { key: '', bytes: 1 },
    ]);
    expect(tombstone.headers.filter(([name]) => name in headers)).toEqual([
      ['note', 'c3a9'],
      ['empty', ''],
    ]);
  });

  test('replay reaches only the group that failed, with the record as it was', async () => {
    const failing = { failsIn: 'billing' };
    await post(
      'payments',
      { ...record('letter-0', 'k', failing), headers: { note: 'é' } },
      record('letter-1', 'k', { ...failing, padding: 'x'.repeat(900_000) }),
      record('letter-2', 'k'),
    );
    await handles('billing', 'letter', ['letter-2']);
    await handles('audit', 'letter', ['letter-0', 'letter-1', 'letter-2']);
    await subject().settled(async () =>
      expect(await subject().replay({ action: 'list', source: 'billing' })).toMatchObject({
        groups: [{ count: 2, error: { message: 'Declined' } }],
        letters: [0, 1].map(() => ({
          group: 'billing',
          topic: 'payments',
          key: 'k',
          attempts: 2,
          replayCount: 0,
        })),
      }),
    );
    expect(await subject().replay({ source: 'billing' })).toMatchObject({
      replayed: 2,
      remaining: 0,
      problems: [],
    });
    const [first, second, third] = (await receipts('audit', 'letter')).map((receipt) => ({
      ...receipt,
      by: 'billing',
    }));
    expect(await receipts('billing', 'letter')).toEqual([third, first, second]);
    expect(await receipts('audit', 'letter')).toHaveLength(3);
  });

  test('dedupe drops a repeated id, only for the group that asked', async () => {
    await post('payments', record('twice-0', 'k'), record('twice-0', 'k'), record('twice-1', 'k'));
    await handles('billing', 'twice', ['twice-0', 'twice-0', 'twice-1']);
    await handles('audit', 'twice', ['twice-0', 'twice-1']);
  });

  const parked = (waiting: number) =>
    subject().settled(async () =>
      expect((await subject().replay({ action: 'parked', source: 'ledger' })).keys).toMatchObject([
        { key: 'a', waiting },
      ]),
    );

  test('a parked key waits while others flow, and drains in order on replay', async () => {
    await post(
      'transfers',
      record('park-0', 'a', { failsIn: 'ledger' }),
      record('park-1', 'a'),
      record('park-2', 'b'),
    );
    await parked(1);
    await post('transfers', record('park-3', 'a'));
    await parked(2);
    await handles('ledger', 'park', ['park-2']);
    expect(await subject().replay({ source: 'ledger' })).toMatchObject({ replayed: 1, remaining: 0 });
    await handles('ledger', 'park', ['park-2', 'park-0', 'park-1', 'park-3']);
  });

  test('a failed replay is counted, and a discard releases the key', async () => {
    await post(
      'transfers',
      record('poison-0', 'a', { failsIn: 'ledger', always: true }),
      record('poison-1', 'a'),
    );
    await parked(1);
    await post('transfers', record('poison-2', 'a'));
    await parked(2);
    expect((await subject().replay({ source: 'ledger' })).letters).toMatchObject([
      { status: 'failed', replayCount: 1 },
    ]);
    const discard = { action: 'discard', source: 'ledger', filter: { id: 'poison-0' } };
    expect(await subject().replay(discard)).toMatchObject({ discarded: 1, remaining: 0 });
    await handles('ledger', 'poison', ['poison-1', 'poison-2']);
    expect((await subject().replay({ action: 'parked' })).keys).toEqual([]);
  });
}
