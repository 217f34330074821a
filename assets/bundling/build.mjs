// Runs one esbuild job for lib/cdk/bundling.ts: settings on stdin, the entry module's exports on stdout.
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { build, transform } from 'esbuild';

const { settings, replacements } = await json(process.stdin);
const toCommonJs = settings.format === 'cjs';

const replace = {
  name: 'replace',
  setup(bundler) {
    for (const { importer, specifier, standIn } of replacements) {
      const from = new RegExp(importer);
      const path = fileURLToPath(new URL(standIn, import.meta.url));
      bundler.onResolve({ filter: new RegExp(specifier) }, (request) =>
        from.test(request.importer.replaceAll('\\', '/')) ? { path } : undefined,
      );
    }
  },
};

/** A split-off CommonJS module has only a default export, so `const { x } = await import('it')` would break. */
function restoreNamedExports(code, commonJsChunks) {
  const spread = '.then(({ default: m }) => (m?.__esModule ? { default: m, ...m } : { ...m, default: m }))';
  return code.replace(/\bimport\("\.\/([^"]+)"\)/g, (call, file) =>
    commonJsChunks.has(file) ? call + spread : call,
  );
}

/** esbuild splits only ES modules, so CommonJS is converted from those, file by file. */
async function convert(code) {
  const converted = await transform(code, {
    format: 'cjs',
    platform: 'node',
    target: settings.target,
    minify: settings.minify,
    sourcemap: settings.sourcemap,
    supported: { 'dynamic-import': false },
    define: {
      'import.meta.filename': '__filename',
      'import.meta.dirname': '__dirname',
      'import.meta.url': '__url',
    },
    banner: code.includes('import.meta.url')
      ? 'const __url = require("node:url").pathToFileURL(__filename).href;'
      : '',
    logLevel: 'warning',
  });
  return converted.code;
}

/** Bundled CommonJS code expects these. They are globals so that a module's own declarations cannot clash. */
const commonJsGlobals =
  'globalThis.require ??= process.getBuiltinModule("node:module").createRequire(import.meta.url); ' +
  'globalThis.__filename ??= import.meta.filename; globalThis.__dirname ??= import.meta.dirname;';

try {
  const { outputFiles, metafile } = await build({
    ...settings,
    format: 'esm',
    outExtension: { '.js': toCommonJs ? '.cjs' : '.mjs' },
    ...(toCommonJs ? { supported: { 'top-level-await': false } } : { banner: { js: commonJsGlobals } }),
    plugins: [replace],
    metafile: true,
    write: false,
    logLevel: 'warning',
    color: false,
  });
  const outputs = Object.entries(metafile.outputs).map(([path, output]) => ({
    ...output,
    file: basename(path),
  }));
  const commonJsChunks = new Set(
    outputs.filter(({ entryPoint }) => metafile.inputs[entryPoint]?.format === 'cjs').map(({ file }) => file),
  );
  const index = outputs.find(({ file }) => /^index\.[cm]js$/.test(file));
  if (commonJsChunks.has(index.file)) {
    throw new Error('The entry file is CommonJS. Write it with `import` and `export const handler = ...`.');
  }
  await Promise.all(
    outputFiles.map(async ({ path, text, contents }) => {
      await mkdir(dirname(path), { recursive: true });
      if (!/\.[cm]js$/.test(path)) return writeFile(path, contents);
      const code = restoreNamedExports(text, commonJsChunks);
      return writeFile(path, toCommonJs ? await convert(code) : code);
    }),
  );
  console.log(JSON.stringify({ exports: index.exports }));
} catch (error) {
  // esbuild has printed its own errors.
  if (!error.errors) console.error(error.message);
  process.exitCode = 1;
}
