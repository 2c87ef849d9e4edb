// Compiles the WebAssembly modules side by side. Each needs a process of its own: the optimizer's settings are
// global, and those that one module leaves would change how the next is inlined.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';

const COMPILER = createRequire(import.meta.url).resolve('assemblyscript/bin/asc.js');
const MODULES = ['kernels', 'kernels/audit', 'kernels/shredder', 'kernels/audit-otlp'];

async function compile(folder) {
  const args = ['--config', `${folder}/asconfig.json`, '--transform', './kernels/inline-helpers.js'];
  const [code] = await once(spawn(process.execPath, [COMPILER, ...args], { stdio: 'inherit' }), 'exit');
  if (code !== 0) process.exitCode = 1;
}

await Promise.all(MODULES.map(compile));
