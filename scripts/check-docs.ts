// Type-checks each ```ts block of the README and docs/ as a module of its own, and checks their relative links.
import { spawnSync } from 'node:child_process';
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const folder = '.msk-kit/doc-examples';
const pages = ['README.md', ...globSync('docs/*.md')];

function headingAnchors(page: string): string[] {
  const headings = readFileSync(page, 'utf8').matchAll(/^#+ (.+)$/gm);
  return [...headings].map(([, title = '']) =>
    title
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-'),
  );
}

function brokenLinks(page: string, text: string): string[] {
  const links = text.replace(/```.*?```/gs, '').matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]+))?\)/g);
  return [...links].flatMap(([link, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    const found = existsSync(target) && (!anchor || headingAnchors(target).includes(anchor));
    return found ? [] : [`${page}: broken link ${link.slice(1)}`];
  });
}

rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
// Examples import the example app's files as their neighbours.
for (const file of globSync('lambda/*.ts')) {
  writeFileSync(join(folder, basename(file)), `export * from '../../lambda/${basename(file)}';\n`);
}
writeFileSync(
  join(folder, 'tsconfig.json'),
  JSON.stringify({ extends: '../../tsconfig.json', include: ['.', '../../lib/**/*.d.ts'] }),
);

let examples = 0;
const problems: string[] = [];
for (const page of pages) {
  const text = readFileSync(page, 'utf8');
  problems.push(...brokenLinks(page, text));
  for (const block of text.matchAll(/^ *```(?:ts|typescript)\n(.*?)^ *```/gms)) {
    // Padded, so that the compiler's line numbers are the page's.
    const line = text.slice(0, block.index).split('\n').length;
    writeFileSync(
      join(folder, `${basename(page)}.${line}.ts`),
      `${'\n'.repeat(line)}${block[1]}\nexport {};\n`,
    );
    examples++;
  }
}

const compiler = spawnSync(`tsc -p ${folder}`, { shell: true, stdio: 'inherit' });
rmSync(folder, { recursive: true });
if (examples === 0) problems.push('No code example was found.');
for (const problem of problems) console.error(problem);
if (compiler.status !== 0 || problems.length > 0) process.exit(1);
console.log(`${examples} examples on ${pages.length} pages compile, and their links resolve.`);
