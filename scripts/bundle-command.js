// Bundles the entry point together with `tamp merge`, over the compiled one. Loading its hundred modules one by one
// would take a sixth of a small merge's time. The other commands load from dist as compiled.
import { join, relative, sep } from 'node:path';
import { build } from 'esbuild';

const leaveTheRest = {
  name: 'leave-the-rest',
  setup({ onResolve }) {
    // The entry point tells errors apart by class, so it must share them with every command.
    onResolve({ filter: /\/support\/errors\.js$/ }, () => ({ path: '../support/errors.js', external: true }));
    onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) => {
      const fromEntry = `./${relative('src/cli', join(resolveDir, path)).replaceAll(sep, '/')}`;
      const isLoadedLater = kind === 'dynamic-import' && fromEntry !== './commands/merge.js';
      return isLoadedLater ? { path: fromEntry, external: true } : undefined;
    });
  },
};

// To import one of Node's modules is to read all its exports, and many of those load further modules when read.
// To import a CommonJS package is to scan its source first.
const requireInstead = {
  name: 'require-instead',
  setup({ onResolve, onLoad }) {
    onResolve(
      { filter: /^(node:(fs|crypto|util|zlib|v8|os|worker_threads)|cli-table3|commander|fastest-levenshtein)$/ },
      ({ path }) => ({ path, namespace: 'required' }),
    );
    onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({
      contents: `module.exports = requireModule('${path}');`,
    }));
  },
};

await build({
  entryPoints: ['src/cli/main.ts'],
  outfile: 'dist/cli/main.js',
  bundle: true,
  packages: 'external',
  plugins: [leaveTheRest, requireInstead],
  banner: { js: "const requireModule = (await import('node:module')).createRequire(import.meta.url);" },
  platform: 'node',
  format: 'esm',
  target: 'node20',
  logLevel: 'warning',
});
