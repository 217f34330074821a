import { defineTopic, json } from 'msk-lambda-kit';

/** One for each scenario, so that they cannot disturb each other. */
const topic = (name: string) =>
  defineTopic({ name, partitions: 1, value: json(), configs: { 'max.message.bytes': 2_000_000 } });

export const shared = topic('shared');
export const ordered = topic('ordered');
export const partial = topic('partial');
export const crashing = topic('crashing');
export const followUps = topic('follow-ups');

export const posted = [shared, ordered, partial, crashing];
