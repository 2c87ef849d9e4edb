import type { Command } from 'commander';
import type { Explanation } from '../../overview/types.js';
import { EXAMPLE_ID, type NamedBlock, parseBlock } from '../options/named-block.js';
import { addOverviewOptions, openOverview, type OverviewOptions } from '../options/overview-options.js';
import type { TempoFlags } from '../options/settings-options.js';
import { countOf, formatBytes, formatTable, type Lines, print, printJson } from '../terminal/output.js';

const LABEL_WIDTH = 11;

export function registerExplain(program: Command, tempoFlags: TempoFlags): void {
  const command = program
    .command('explain')
    .description('tell why a block is or is not merged, where it came from and went, and when it will be deleted')
    .argument('<block>', "the block's id, or TENANT/ID", parseBlock);
  addOverviewOptions(command)
    .addHelpText('after', `\nExample:\n  tamp explain ${EXAMPLE_ID} --config tempo.yaml`)
    .action(async ({ tenant, blockID }: NamedBlock, options: OverviewOptions) => {
      const explanation = await (await openOverview(options, tempoFlags)).explain(blockID, tenant);
      if (options.json) printJson(explanation);
      else print(formatExplanation(explanation));
    });
}

function formatExplanation(explanation: Explanation): Lines {
  const { tenant, block, state, meta, planning, deletion, history, policy, cycleProblem } = explanation;
  const size =
    meta && `${meta.format}, level ${meta.level}, ${formatBytes(meta.bytes)}, ${countOf(meta.traces, 'trace')}`;
  const facts: Record<string, string[]> = {
    Block: [`${tenant}/${block}`],
    State: meta ? [`${state}: ${size}`, `from ${meta.start} to ${meta.end}`] : [state],
    Planning: [planning.message],
    Deletion: [deletion.message],
    History: [history],
    'Came from': explanation.cameFrom,
    'Went into': explanation.wentInto,
  };
  const settings = Object.entries(policy).map(([key, { value, source }]) => [key, String(value ?? 'none'), source]);
  return [
    ...Object.entries(facts).flatMap(([label, lines]) =>
      lines.map((line, n) => (n === 0 ? label : '').padEnd(LABEL_WIDTH) + line),
    ),
    formatTable(['Setting', 'In force', 'From'], settings),
    ...(cycleProblem ? [`From the bucket alone, without running or failed jobs. ${cycleProblem}`] : []),
  ];
}
