import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { ESLint } from 'eslint';
import { expect, test } from 'vitest';

const ROOT = join(import.meta.dirname, '..');
/** The folders of test that have no counterpart in src. */
const TEST_ONLY = /^test\/(deploy|docs|e2e|fixtures|helpers|histories|page|simulation|soak)\b/;

function entriesOf(top: string) {
  const entries = readdirSync(join(ROOT, top), { recursive: true, withFileTypes: true });
  const pathsOf = (some: typeof entries) => some.map(({ parentPath, name }) => relative(ROOT, join(parentPath, name)));
  return {
    folders: pathsOf(entries.filter((entry) => entry.isDirectory())),
    files: pathsOf(entries.filter(({ name }) => name.endsWith('.ts'))),
  };
}

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

/** Imports of types count too, since a reader meets them all the same. */
function findCircle(importsOf: Map<string, string[]>) {
  const cleared = new Set<string>();
  const follow = (way: string[]): string[] | undefined => {
    const file = way.at(-1)!;
    if (way.indexOf(file) < way.length - 1) return way.slice(way.indexOf(file));
    if (cleared.has(file)) return undefined;
    for (const next of importsOf.get(file)!) {
      const circle = follow([...way, next]);
      if (circle) return circle;
    }
    cleared.add(file);
  };
  return [...importsOf.keys()].map((file) => follow([file])).find(Boolean);
}

test('no imports of src go in a circle', () => {
  const importsIn = (file: string) =>
    [...read(file).matchAll(/from '(\.[^']+)\.js'/g)].map(([, path]) => join(dirname(file), `${path}.ts`));
  const importsOf = new Map(entriesOf('src').files.map((file) => [file, importsIn(file)]));
  expect(findCircle(importsOf)).toBeUndefined();

  importsOf.get('src/commit/meta.ts')!.push('src/commit/database.ts');
  expect(findCircle(importsOf)).toContain('src/commit/meta.ts');
});

test.each([
  'commit/meta.ts',
  'planning/plan.ts',
  'workflows/names.ts',
  'workflows/cycle/state/schedule.ts',
  'activities/jobs/merging.ts',
  'storage/object-store.ts',
  'parquet/format.ts',
  'config/settings.ts',
])("the linter refuses even a type of Tempo's in src/%s", async (file) => {
  const path = relative(dirname(file), 'tempo/block/meta.js');
  const code = `import type { BlockMeta } from '${path}';\nexport type Meta = BlockMeta;\n`;
  const eslint = new ESLint({
    cwd: ROOT,
    // The rule needs no types, and loading them is slow.
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
    ruleFilter: ({ ruleId }) => ruleId === '@typescript-eslint/no-restricted-imports',
  });
  const [{ messages }] = await eslint.lintText(code, { filePath: join(ROOT, 'src', file) });
  expect(messages.map(({ ruleId }) => ruleId)).toContain('@typescript-eslint/no-restricted-imports');
});

test('each folder of src has a README that names a way in, and only files that exist', () => {
  const faults = ['src', ...entriesOf('src').folders].flatMap((folder) => {
    if (!existsSync(join(ROOT, folder, 'README.md'))) return `${folder} has no README.md`;
    const named = [...read(`${folder}/README.md`).matchAll(/`([\w/-]+(?:\.ts|\/))`/g)].map(([, name]) => name);
    if (named.length === 0) return `${folder}/README.md names no file`;
    return named.filter((name) => !existsSync(join(ROOT, folder, name))).map((name) => `${folder} has no ${name}`);
  });
  expect(faults).toEqual([]);
});

test('test mirrors src', () => {
  const mirrored = entriesOf('test').folders.filter((folder) => !TEST_ONLY.test(folder));
  expect(mirrored.filter((folder) => !existsSync(join(ROOT, folder.replace('test', 'src'))))).toEqual([]);
});
