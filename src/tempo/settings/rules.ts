import type { Findings } from '../../config/reading/findings.js';
import { describeEmpty } from '../../config/reading/resolver.js';
import { formatDuration } from '../../config/units.js';
import type { Inputs } from './inputs.js';
import * as keys from './keys/tempo-keys.js';

/** The rules that span several keys, or that one bound cannot express. */
export function checkRules(inputs: Inputs, findings: Findings): void {
  checkTiming(inputs, findings);
  checkSelection(inputs, findings);
  checkUnusedCopies(inputs, findings);

  const { path, value, source } = inputs.main.get(keys.BLOCK_KEYS.bloomFalsePositive);
  if (value >= 1) findings.error(source, `${path} is ${value}. Set it between 0 and 1, such as 0.01.`);
}

/** A reader's list of blocks can be two polls old. */
function checkTiming({ main, hasTempoFile }: Inputs, findings: Findings): void {
  const poll = main.get(keys.POLL_KEYS.intervalMs);
  const least = 2 * poll.value;
  const bound = `less than twice blocklist_poll (${formatDuration(poll.value)}, ${poll.source})`;
  const fix = `Set it to ${formatDuration(least)} or more, or poll more often.`;

  const grace = main.get(keys.RETENTION_KEYS.graceMs);
  if (grace.value < least) {
    findings.error(
      grace.source === 'default' ? poll.source : grace.source,
      `${grace.path} is ${formatDuration(grace.value)}, ${bound}, so queries could meet deleted blocks.` +
        `${describeEmpty(grace)} ${fix}`,
    );
  }
  for (const key of Object.values(keys.QUERY_KEYS)) {
    const after = hasTempoFile ? main.get(key) : main.find(key);
    if (!after || after.value >= least) continue;
    findings.warn(
      after.source === 'default' ? poll.source : after.source,
      `${after.path} is ${formatDuration(after.value)}, ${bound}, so queries can miss new blocks. ${fix}`,
    );
  }
}

function checkSelection({ main }: Inputs, findings: Findings): void {
  const { minInputBlocks, maxInputBlocks, maxObjects, maxBlockBytes } = keys.SELECTION_KEYS;
  const [min, max] = [main.get(minInputBlocks), main.get(maxInputBlocks)];
  if (min.value > max.value && min.source !== 'default') {
    findings.error(min.source, `${min.path} is ${min.value}, above max_input_blocks (${max.value}). Raise that too.`);
  }
  for (const { path, value, source } of [main.get(maxObjects), main.get(maxBlockBytes)]) {
    if (value === 0) findings.warn(source, `${path} is 0, so nothing is compacted. Remove it to get the default.`);
  }
}

function checkUnusedCopies({ main }: Inputs, findings: Findings): void {
  const pairs = [
    [keys.UNUSED_COPY_KEYS.retention, keys.RETENTION_KEY],
    [keys.UNUSED_COPY_KEYS.grace, keys.RETENTION_KEYS.graceMs],
  ];
  for (const [unusedKey, usedKey] of pairs) {
    const [unused, used] = [main.get(unusedKey), main.get(usedKey)];
    if (unused.value === 0 || unused.value === used.value) continue;
    findings.warn(
      unused.source,
      `${unused.path} (${formatDuration(unused.value)}) has no effect, here or in Tempo. ` +
        `${formatDuration(used.value)} applies (${used.source}); to change that, set ${usedKey.path}.`,
    );
  }
}
