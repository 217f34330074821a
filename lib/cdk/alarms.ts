import { Duration } from 'aws-cdk-lib';
import { Alarm, type IMetric, Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import type { MetricName } from '../runtime/metric-names.ts';

export interface AlarmOptions {
  /** Default: true. */
  readonly alarms?: boolean;
  /** Told when an alarm fires and when it clears. Default: none. */
  readonly alarmTopic?: ITopic;
}

export interface AlarmSpec {
  readonly id: string;
  /** What it means, and what to do. */
  readonly description: string;
  readonly metric: IMetric;
  /** It fires at or above this. */
  readonly threshold: number;
  /** How many of the metric's periods in a row. Default: 1. */
  readonly periods?: number;
}

export function createAlarms(parent: Construct, options: AlarmOptions, specs: readonly AlarmSpec[]): Alarm[] {
  if (options.alarms === false) return [];
  const scope = new Construct(parent, 'Alarms');
  return specs.map(({ id, description, metric, threshold, periods = 1 }) => {
    const alarm = new Alarm(scope, id, {
      alarmDescription: description,
      metric,
      threshold,
      evaluationPeriods: periods,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    });
    const { alarmTopic } = options;
    if (alarmTopic) {
      const notify = { bind: () => ({ alarmActionArn: alarmTopic.topicArn }) };
      alarm.addAlarmAction(notify);
      alarm.addOkAction(notify);
    }
    return alarm;
  });
}

export function functionAlarms(handler: IFunction, timeout: Duration | undefined): AlarmSpec[] {
  const specs: AlarmSpec[] = [
    {
      id: 'Errors',
      description: "Invocations are failing. Read the function's log.",
      metric: handler.metricErrors(),
      threshold: 1,
    },
    {
      id: 'Throttles',
      description: 'Lambda is refusing invocations. Raise reservedConcurrency.',
      metric: handler.metricThrottles(),
      threshold: 1,
    },
  ];
  if (!timeout || timeout.isUnresolved()) return specs;
  return specs.concat({
    id: 'Duration',
    description: 'Invocations take 80% of the timeout. Raise it, or give each less work.',
    metric: handler.metricDuration({ statistic: 'p99' }),
    threshold: timeout.toMilliseconds() * 0.8,
    periods: 2,
  });
}

/** Where one function's Powertools metrics go. */
export interface MetricSource {
  readonly namespace: string;
  readonly service: string;
}

export function kitMetric({ namespace, service }: MetricSource, name: MetricName, statistic = 'Sum'): Metric {
  return new Metric({
    namespace,
    metricName: name,
    dimensionsMap: { service },
    statistic,
    period: Duration.minutes(5),
  });
}

/** A healthy environment connects once to each broker, so this allows every one to restart in each period. */
export function churnAlarm(connects: Metric, concurrency: number | undefined, brokers = 3): AlarmSpec {
  return {
    id: 'ReconnectChurn',
    description:
      'Connections are being opened again and again. Look for broker restarts or failed authentication.',
    metric: connects,
    threshold: 2 * (concurrency ?? 50) * (brokers + 1),
    periods: 3,
  };
}
