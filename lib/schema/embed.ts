import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { configError } from '../errors.ts';
import { propertyKey } from './object-builder.ts';
import { readJsonSource, readSource } from './source.ts';

const stamp = /^\ufeff?\/\/ Made by `msk-kit schemas embed` from (".*") \(format 1, (\w+)\)\./;

export interface Embedded {
  /** Paths below the folder, with forward slashes. */
  readonly files: readonly string[];
  readonly source: string;
}

/** A TypeScript module, to be saved as `out`, that holds every schema file below `folder`. Any bundler can carry it. */
export function embedSchemas(folder: string, out: string): Embedded {
  const files = schemaFiles(folder);
  const entries = files.map((file) => {
    const url = pathToFileURL(join(folder, file));
    const schema = /\.proto$/i.test(file) ? readSource(url, file).text : readJsonSource(url, file).document;
    return `  ${propertyKey(file)}: ${literal(schema, '  ')},\n`;
  });
  const body = `export const schemas = {\n${entries.join('')}} as const;\n`;
  const from = JSON.stringify(relative(dirname(out), folder).replaceAll('\\', '/') || '.');
  const hash = createHash('sha256').update(body).digest('hex').slice(0, 16);
  return {
    files,
    source: `// Made by \`msk-kit schemas embed\` from ${from} (format 1, ${hash}). Do not edit.\n${body}`,
  };
}

/** The folder that a module was embedded from, and whether it has changed since. Undefined for any other file. */
export function embeddedFrom(module: string): { readonly folder: string; isStale(): boolean } | undefined {
  const [, from, hash] = (existsSync(module) && stamp.exec(readFileSync(module, 'utf8'))) || [];
  if (!from) return undefined;
  const folder = relative('.', resolve(dirname(module), JSON.parse(from))) || '.';
  // The stamps are compared, not the texts, so a formatter may have been over the module.
  return { folder, isStale: () => stamp.exec(embedSchemas(folder, module).source)?.[2] !== hash };
}

function schemaFiles(folder: string): string[] {
  if (!existsSync(folder))
    throw configError(`There is no folder ${folder}. Put the schema files there, or name their folder.`);
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((path) => path.replaceAll('\\', '/'))
    .filter((path) => /\.(avsc|proto|json)$/i.test(path) && !/(^|\/)(\.|node_modules\/)/.test(path))
    .sort();
  if (files.length === 0) throw configError(`${folder} holds no .avsc, .proto or .json file.`);
  return files;
}

function literal(value: unknown, indent: string): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? '[]' : '{}';
  const items = Object.entries(value).map(
    ([key, item]) => `${Array.isArray(value) ? '' : `${propertyKey(key)}: `}${literal(item, inner)}`,
  );
  const line = `${open}${items.join(', ')}${close}`;
  return line.length <= 80
    ? line
    : `${open}\n${items.map((item) => `${inner}${item},\n`).join('')}${indent}${close}`;
}
