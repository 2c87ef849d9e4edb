import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { formatBytes, formatCount, formatTable } from '../../src/cli/terminal/output.js';

const SHAPES = [
  [500, 200],
  [5000, 200],
  [1, 20_000],
  [1, 200_000],
];

/** The real poll, both indexes and the plan, on a store that answers at once. */
export async function measurePoll(strategy: string) {
  const rows = SHAPES.map(([tenants, blocksEach]) => {
    const args = [
      '--import',
      'tsx',
      join(import.meta.dirname, 'poll-child.ts'),
      `${tenants}`,
      `${blocksEach}`,
      strategy,
    ];
    const result = JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
    const blocks = tenants * blocksEach;
    return [
      ...[blocks, tenants, result.outstanding].map(formatCount),
      ...[result.cold, result.warm, (result.warm / blocks) * 1e6].map((value) => value.toFixed(1)),
      ...[result.warmRequests.list, result.warmRequests.get].map(formatCount),
      ...[result.peakBytes, result.largestPayload].map(formatBytes),
    ];
  });
  const head = [
    'Blocks',
    'Tenants',
    'Outstanding',
    'Cold CPU s',
    'Warm CPU s',
    'µs a block',
    'Lists',
    'Gets',
    'Peak',
    'Payload',
  ];
  return formatTable(head, rows, head).join('\n');
}
