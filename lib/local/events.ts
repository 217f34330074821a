/** What a local run reports while it works. Any text may hold whatever a function or a record held. */
export type LocalEvent =
  | { readonly type: 'progress'; readonly text: string }
  /** Something that differs from AWS, or that went wrong without ending the run. */
  | { readonly type: 'notice'; readonly text: string }
  /** One line of a function's output. `source` is its construct path. */
  | { readonly type: 'log'; readonly source: string; readonly text: string }
  | InvocationEvent;

export interface InvocationEvent {
  readonly type: 'invocation';
  readonly source: string;
  /** The JSON that the function received. */
  readonly request: string;
  /** The JSON that it returned, or Lambda's description of its error. */
  readonly response: string;
  readonly failed: boolean;
  readonly cold: boolean;
  readonly durationMs: number;
}

export type Report = (event: LocalEvent) => void;
