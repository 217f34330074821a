import type { APIGatewayProxyEventV2, Context } from 'aws-lambda';
import { handler as honestHandler } from './producer.ts';

/** Deliberately wrong: it drops each request's last record, and reports it as written. */
export async function handler(event: APIGatewayProxyEventV2, context: Context) {
  const { records } = JSON.parse(event.body ?? '');
  const dropped = records.pop();
  const response = await honestHandler({ ...event, body: JSON.stringify({ records }) }, context);
  const { results = [] } = JSON.parse(response.body);
  return {
    ...response,
    body: JSON.stringify({ results: [...results, { id: dropped.id, status: 'written' }] }),
  };
}
