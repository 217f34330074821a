/** One record with every Avro type, shared by the unit and interop tests. */
export const paymentSchema = {
  type: 'record',
  name: 'Payment',
  namespace: 'shop',
  fields: [
    { name: 'id', type: { type: 'string', logicalType: 'uuid' } },
    { name: 'sequence', type: 'long' },
    { name: 'amount', type: { type: 'bytes', logicalType: 'decimal', precision: 30, scale: 2 } },
    {
      name: 'fee',
      type: { type: 'fixed', name: 'Fee', size: 4, logicalType: 'decimal', precision: 9, scale: 4 },
    },
    { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } },
    { name: 'settledAt', type: ['null', { type: 'long', logicalType: 'timestamp-micros' }], default: null },
    { name: 'day', type: { type: 'int', logicalType: 'date' } },
    { name: 'status', type: { type: 'enum', name: 'Status', symbols: ['OPEN', 'PAID'] } },
    { name: 'receipt', type: 'bytes' },
    { name: 'note', type: 'string' },
    {
      name: 'payer',
      type: [
        'null',
        'string',
        'long',
        { type: 'record', name: 'Card', fields: [{ name: 'last4', type: 'int' }] },
      ],
    },
    { name: 'lines', type: { type: 'array', items: 'long' } },
    { name: 'rates', type: { type: 'map', values: 'double' } },
    { name: 'weight', type: 'float' },
    { name: 'test', type: 'boolean' },
  ],
} as const;

export const longs = [
  0n,
  -1n,
  2n ** 31n,
  2n ** 48n,
  -(2n ** 48n) - 1n,
  -(2n ** 52n + 1n),
  2n ** 53n + 1n,
  2n ** 63n - 1n,
  -(2n ** 63n),
];

export const payment = {
  id: '7f1c2a9e-5b3d-4c8f-9a61-0e2d4b6c8a10',
  sequence: 9007199254740993n,
  amount: '-1234567890123456789012.05',
  fee: '0.0128',
  at: new Date('2030-01-31T12:00:00.123Z'),
  settledAt: 1896091200123456n,
  day: '1969-12-31',
  status: 'PAID',
  receipt: Buffer.of(0, 255, 128),
  note: 'Zoë paid 💶',
  payer: { 'shop.Card': { last4: 4242 } },
  lines: longs,
  rates: { EUR: 0.1 },
  weight: 1.5,
  test: true,
};

/** The map comes before the nested message, which is where ways of counting messages differ. */
export const shopProto = `syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";

// message Commented {}
message Order {
  string order_id = 1;
  int64 sequence = 2;
  uint64 total = 3;
  repeated sint64 deltas = 4;
  map<string, int64> counts = 5;
  Status status = 6;
  bytes receipt = 7;
  optional int32 priority = 8;
  google.protobuf.Timestamp at = 9;
  repeated Line lines = 10;
  oneof payer {
    string email = 11;
    fixed64 account = 12;
  }
  message Line {
    string sku = 1;
    double price = 2;
  }
}

message Address {
  string city = 1;
}

enum Status {
  OPEN = 0;
  PAID = 1;
}
`;

export const order = {
  orderId: 'Zoë-17',
  sequence: -(2n ** 63n),
  total: 2n ** 64n - 1n,
  deltas: longs,
  counts: { a: -(2n ** 52n + 1n) },
  status: 'PAID',
  receipt: Buffer.of(0, 255),
  priority: 0,
  at: { seconds: 1896091200n, nanos: 123456789 },
  lines: [{ sku: 's-1', price: 0.1 }],
  account: 2n ** 63n + 1n,
};

export const invoiceSchema = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'Invoice',
  type: 'object',
  properties: { number: { type: 'integer' }, email: { type: 'string', format: 'email' } },
  required: ['number'],
  additionalProperties: false,
};

export const invoice = { number: 9007199254740993n, email: 'zoe@example.com' };

/** `order` in Protobuf's text format. */
export const orderText = `order_id: "Zo\\303\\253-17" sequence: -9223372036854775808 total: 18446744073709551615
  deltas: [${longs.join(', ')}] counts { key: "a" value: -4503599627370497 } status: PAID receipt: "\\000\\377"
  priority: 0 at { seconds: 1896091200 nanos: 123456789 } lines { sku: "s-1" price: 0.1 } account: 9223372036854775809`;
