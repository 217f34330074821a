/** One Kafka header. Names may repeat, order counts, and a null value differs from an empty one. */
export interface RawHeader {
  readonly name: string;
  readonly value: Buffer | null;
}

/** A record's exact bytes. Null is an absent key or a tombstone, and differs from an empty Buffer. */
export interface RawRecord {
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly RawHeader[];
}

/** What an event source mapping with a schema registry says of a key or value that it has decoded or unframed. */
export interface SchemaMetadata {
  readonly dataFormat: string;
  readonly schemaId: string;
}

/** A record with its place in the log. */
export interface StoredRecord extends RawRecord {
  /** The name on the cluster, prefix included. */
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  readonly keySchemaMetadata?: SchemaMetadata | undefined;
  readonly valueSchemaMetadata?: SchemaMetadata | undefined;
}

/** The bytes of the last header of that name: null if it has no value, undefined if there is none. */
export function lastHeader(headers: readonly RawHeader[], name: string): Buffer | null | undefined {
  return headers.findLast((header) => header.name === name)?.value;
}
