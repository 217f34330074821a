import { join } from 'node:path';
import { build } from 'esbuild';
import { bundleKilobytes, exampleFunctions, invoke, saveEvent } from '../functions.ts';
import { type Bench, benchPath, type Figures, interleave, mapValues, requireSame } from '../harness.ts';
import { median } from '../statistics.ts';
import { httpEvent, order } from '../workloads.ts';

/** As CDK's NodejsFunction does by default: CommonJS, not minified, with the AWS SDK left to the runtime. */
async function bundleRecipe({ workspace }: Bench): Promise<string> {
  const outfile = join(workspace.directory, 'recipe', 'index.js');
  const entryPoints = [benchPath('handlers/recipe.ts')];
  await build({
    entryPoints,
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node24',
    external: ['@aws-sdk/*'],
  });
  return outfile;
}

export async function coldStart(bench: Bench): Promise<Figures> {
  const { producer, consumer } = await exampleFunctions(bench);
  const recipe = {
    bundle: await bundleRecipe(bench),
    env: { ...producer.env, NODE_PATH: benchPath('../node_modules') },
  };
  const contenders = { kit: producer, recipe };
  const eventFile = saveEvent(bench, httpEvent([order(1)]));
  const stored = async () =>
    (await bench.admin.offsets('orders')).reduce((sum, { latest }) => sum + latest, 0);

  // The first rounds only warm the broker and the file cache.
  const warmups = 4;
  const samples = await interleave(['kit', 'recipe'], warmups + bench.rounds(30), async (name) => {
    const before = await stored();
    const { loadMs, handlerMs, status, peakMb } = await invoke(bench, contenders[name], { eventFile });
    requireSame(`The expected and the actual outcome for ${name}`, [
      '200 1',
      `${status} ${(await stored()) - before}`,
    ]);
    return { loadMs, totalMs: loadMs + (handlerMs[0] as number), peakMb };
  });
  const figure = (name: 'loadMs' | 'totalMs' | 'peakMb') =>
    mapValues(samples, (all) => median(all.slice(warmups).map((sample) => sample[name])));

  const coldStartMs = figure('totalMs');
  return {
    coldStart: coldStartMs.kit / coldStartMs.recipe,
    coldStartMs,
    coldLoadMs: figure('loadMs'),
    coldPeakMb: figure('peakMb'),
    bundleKb: mapValues({ producer, consumer, recipe }, ({ bundle }) => bundleKilobytes(bundle)),
  };
}
