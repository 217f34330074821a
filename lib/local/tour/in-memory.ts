import { KitError } from '../../errors.ts';
import type { TourPipeline } from './tour.ts';

export async function pipelineInMemory(_: unknown): Promise<TourPipeline> {
  throw new KitError('MISSING_DEPENDENCY', 'Install them, then run the tour again.');
}
