import { spawnSync } from 'node:child_process';
import type { BuildOptions, Loader } from 'esbuild';
import { configError } from '../errors.ts';
import { packagePath } from '../package-path.ts';

export interface BundlingOptions {
  /** `cjs` allows no top-level await. Default: `esm`. */
  readonly format?: 'esm' | 'cjs';
  /** Whether each dynamic import gets its own file, so that a cold start does not parse it. Default: true. */
  readonly splitting?: boolean;
  /** It saves bytes but no start-up time, and costs readable stack traces. Default: false. */
  readonly minify?: boolean;
  /** Also turns on `--enable-source-maps`, which slows the cold start. Default: false. */
  readonly sourceMap?: boolean;
  /** Packages left to the runtime or a layer, such as `@aws-sdk/*`. Default: none. */
  readonly external?: readonly string[];
  /** esbuild's `alias`. Default: none. */
  readonly alias?: Readonly<Record<string, string>>;
  /** esbuild's `define`. Default: none. */
  readonly define?: Readonly<Record<string, string>>;
  /** esbuild's `loader`, by file extension. Default: esbuild's. */
  readonly loader?: Readonly<Record<string, Loader>>;
  /** Default: the tsconfig.json nearest to each file. */
  readonly tsconfig?: string;
}

/** Swaps an import, but only when it is made from files whose path matches `importer`. */
interface Replacement {
  /** A regular expression, tested against the path with forward slashes. */
  readonly importer: string;
  /** A regular expression, tested against the import as it is written. */
  readonly specifier: string;
  /** A file in assets/bundling. */
  readonly standIn: string;
}

const signer = '/node_modules/aws-msk-iam-sasl-signer-js/';

const replacements: readonly Replacement[] = [
  // These two are slow to load for the little that they do.
  { importer: signer, specifier: '^@aws-sdk/util-format-url$', standIn: 'format-url.mjs' },
  { importer: signer, specifier: '^@aws-crypto/sha256-js$', standIn: 'sha256.mjs' },
  // The signer loads both at import, though signing needs neither. The stand-ins load them on first use.
  { importer: signer, specifier: '^@aws-sdk/client-sts$', standIn: 'lazy-sts.mjs' },
  {
    importer: signer,
    specifier: '^@aws-sdk/credential-providers$',
    standIn: 'lazy-credential-providers.mjs',
  },
];

function esbuildSettings(entry: string, outdir: string, options: BundlingOptions): BuildOptions {
  return {
    entryPoints: { index: entry },
    outdir,
    bundle: true,
    platform: 'node',
    target: 'node22',
    format: options.format ?? 'esm',
    splitting: options.splitting ?? true,
    chunkNames: '[name]-[hash]',
    // The SDK is bundled, so the version that was tested is the one that runs. Only its ES build tree-shakes.
    mainFields: ['module', 'main'],
    minify: options.minify ?? false,
    keepNames: options.minify ?? false,
    sourcemap: options.sourceMap ? 'inline' : false,
    sourcesContent: false,
    external: [...(options.external ?? [])],
    alias: { ...options.alias },
    define: { ...options.define },
    loader: { ...options.loader },
    ...(options.tsconfig && { tsconfig: options.tsconfig }),
  };
}

/**
 * Bundles a handler into `outdir` as `index.mjs` (or `index.cjs`) and its lazily loaded files. Returns the entry
 * module's exports. Constructs are synchronous and esbuild's plug-ins are not, so a child process does the work.
 */
export function bundleFunction(entry: string, outdir: string, options: BundlingOptions = {}): string[] {
  const result = spawnSync(process.execPath, [packagePath('assets/bundling/build.mjs')], {
    input: JSON.stringify({ settings: esbuildSettings(entry, outdir, options), replacements }),
    encoding: 'utf8',
    // The parent's loaders and debugger flags would only slow it down.
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  if (result.status !== 0) {
    throw configError(
      `Cannot bundle ${entry}:\n${result.stderr?.trim() || result.error?.message}`,
      result.error,
    );
  }
  if (result.stderr) process.stderr.write(result.stderr);
  return JSON.parse(result.stdout).exports;
}
