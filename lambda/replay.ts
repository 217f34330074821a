import { createReplayHandler } from 'msk-lambda-kit';

export const handler = createReplayHandler();
