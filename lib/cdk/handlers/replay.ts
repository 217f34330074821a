import { createReplayHandler } from '../../replay/index.ts';

export const handler = createReplayHandler();
