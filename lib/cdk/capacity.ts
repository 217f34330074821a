import type { Construct } from 'constructs';
import { refusal, warn } from './checks.ts';

/** MSK's quotas for IAM connections: per broker, or per cluster on Serverless. */
export interface ConnectionLimits {
  readonly newPerSecond: number;
  readonly open: number;
}

/** An HTTP producer waits 10 s for Kafka. Half of that may go on being admitted. */
const admissionSeconds = 5;

/** Serverless hides its brokers and counts across them. This assumes a bootstrap connection and three leaders. */
const serverlessConnections = 4;

/** Adds up what a cluster's functions could open, and refuses what its brokers would not admit. */
export class ConnectionBudget {
  private readonly limits: ConnectionLimits;
  private readonly perEnvironment: number;
  private open = 0;
  private burst = 0;

  /** `size` is a broker instance type or `serverless`. */
  constructor(size: string | undefined, limits: Partial<ConnectionLimits> = {}) {
    this.limits = {
      newPerSecond: limits.newPerSecond ?? (size?.includes('t3.') ? 4 : 100),
      open: limits.open ?? 3000,
    };
    this.perEnvironment = size === 'serverless' ? serverlessConnections : 1;
  }

  private get maxBurst(): number {
    return Math.floor((this.limits.newPerSecond * admissionSeconds) / this.perEnvironment);
  }

  get defaultProducerConcurrency(): number {
    return Math.max(1, Math.min(20, Math.floor(this.maxBurst / 2)));
  }

  /** `bursts` is for a function whose environments can all start at once, with a caller waiting. */
  reserve(user: Construct, concurrency: number | undefined, bursts: boolean): void {
    const { newPerSecond, open } = this.limits;
    if (concurrency === undefined) {
      if (bursts && newPerSecond < 100) {
        const message = `These brokers admit ${newPerSecond} new connections a second, and nothing caps this function. Keep the API's throttle low, or reserve concurrency.`;
        warn(user, 'uncapped', message);
      }
      return;
    }
    const fix = 'Lower reservedConcurrency, or set connectionLimits on the cluster if its quotas are higher';
    this.open += concurrency * this.perEnvironment;
    if (bursts) this.burst += concurrency;
    if (this.burst > this.maxBurst) {
      throw refusal(
        user,
        `Connection storm: ${this.burst} HTTP producer environments could start at once, but at ${newPerSecond} new connections ` +
          `a second the cluster admits ${this.maxBurst} in ${admissionSeconds} s. ${fix}, or use larger brokers than t3.`,
      );
    }
    if (this.open > open) {
      throw refusal(
        user,
        `The cluster's functions could hold ${this.open} connections, and MSK allows ${open}. ${fix}.`,
      );
    }
  }
}
