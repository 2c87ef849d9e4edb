import { countOf, element, formatAge, formatBytes, formatCount, table } from './dom.js';

const MAX_TENANTS_SHOWN = 200;
const MAX_ITEMS_SHOWN = 20;

const link = (url, text) =>
  /^https?:/.test(url) ? element('a', { href: url, 'data-key': url }, text) : element('span', {}, text);

const blockButton = (id) =>
  element('button', { type: 'button', class: 'link', 'data-key': id, 'data-block': id }, element('code', {}, id));

export function drawCycle({ problem, url, workers, mergeThreads }) {
  if (problem) return [];
  return [
    `${countOf(workers, 'worker')}, ${countOf(mergeThreads, 'merge thread')}`,
    ...(url ? [' · ', link(url, 'Temporal UI')] : []),
  ];
}

export function problemsOf({ cycle, kafka, tenants, failures }) {
  const held = tenants.filter(({ retentionHold }) => retentionHold);
  return [
    cycle.problem && `Shown from the bucket alone, without running jobs. ${cycle.problem}`,
    kafka?.problem && `Kafka's lag is unknown: ${kafka.problem}`,
    ...held.slice(0, MAX_ITEMS_SHOWN).map(describeHold),
    held.length > MAX_ITEMS_SHOWN && `Deletes are held for ${countOf(held.length, 'tenant')} in all.`,
    ...failures.slice(0, MAX_ITEMS_SHOWN).map(({ tenant, message }) => `${tenant} could not be read: ${message}`),
  ].filter(Boolean);
}

function describeHold({ tenant, retentionHold: { from, to, until, command } }) {
  const fall = from ? `fell from ${from}` : 'may have fallen';
  return `The retention of ${tenant} ${fall} to ${to}, and deletes wait until ${until}. If it is meant, run: ${command}`;
}

export function drawTotals({ tenants, kafka }) {
  const sum = (valueOf) => tenants.reduce((total, tenant) => total + valueOf(tenant), 0);
  const totals = {
    'Live blocks': formatCount(sum((each) => each.liveBlocks)),
    'Live bytes': formatBytes(sum((each) => each.liveBytes)),
    'Outstanding blocks': formatCount(sum((each) => each.outstandingBlocks)),
    'Running jobs': formatCount(sum((each) => each.jobs.length)),
    'Saved by recent merges': formatBytes(sum((each) => each.savedBytes)),
  };
  if (kafka && !kafka.problem)
    totals['Kafka lag'] = formatAge(Math.max(0, ...kafka.partitions.map((each) => each.lagSeconds)));
  return Object.entries(totals).map(([name, value]) =>
    element('div', {}, element('dt', {}, name), element('dd', {}, value)),
  );
}

export function drawTenants({ tenants, at }, filter, chosen) {
  if (tenants.length === 0) return [element('p', { class: 'muted' }, 'The bucket has no tenant yet.')];
  const matching = tenants.filter(({ tenant }) => tenant.toLowerCase().includes(filter.toLowerCase()));
  const rows = matching.slice(0, MAX_TENANTS_SHOWN).map((each) => {
    const { tenant, indexAgeSeconds, lastSuccess } = each;
    const faulty = each.quarantine.length + each.held.flatMap((job) => job.blocks).length;
    const attributes = { 'data-key': tenant, 'data-tenant': tenant, 'aria-current': tenant === chosen };
    return [
      element('button', { type: 'button', class: 'link', ...attributes }, tenant),
      formatCount(each.liveBlocks),
      formatBytes(each.liveBytes),
      formatCount(each.outstandingBlocks),
      formatCount(each.jobs.length),
      formatBytes(each.savedBytes),
      element('span', { class: faulty > 0 ? 'bad' : undefined }, formatCount(faulty)),
      indexAgeSeconds === null ? 'no index' : formatAge(indexAgeSeconds),
      lastSuccess ? `${formatAge((Date.parse(at) - Date.parse(lastSuccess)) / 1000)} ago` : 'none',
    ];
  });
  const head = [
    'Tenant',
    'Blocks',
    'Bytes',
    'Outstanding',
    'Jobs',
    'Saved',
    'Quarantined or failed',
    'Index age',
    'Last success',
  ];
  return [table(head, rows), andMore(matching.length - rows.length, '. Filter to find them')];
}

function andMore(count, advice = '') {
  return count > 0 && element('p', { class: 'muted' }, `And ${formatCount(count)} more${advice}.`);
}

export function drawWork({ jobs, quarantine, withheld, held, notes }) {
  const list = (title, items, draw) => {
    if (items.length === 0) return [];
    const shown = items.slice(0, MAX_ITEMS_SHOWN).map((item) => element('li', {}, draw(item)));
    return [element('h3', {}, title), element('ul', {}, shown), andMore(items.length - shown.length)];
  };
  return [
    ...list('Notes', notes, (note) => note),
    ...list('Running jobs', jobs, ({ url, summary, percent }) => [
      element('progress', { max: 100, value: percent ?? 0, 'aria-label': 'Share merged' }),
      link(url, summary),
    ]),
    ...list('In quarantine', quarantine, ({ block, reason }) => [blockButton(block), element('span', {}, reason)]),
    ...list('Deletion withheld', withheld, ({ block, reason }) => [blockButton(block), element('span', {}, reason)]),
    ...list('Failed jobs', held, ({ blocks, message }) => [blockButton(blocks[0]), element('span', {}, message)]),
  ];
}

export function drawExplanation(
  block,
  { error, state, meta, planning, history, cameFrom, wentInto, deletion, policy },
) {
  const close = element('button', { type: 'button', 'data-key': 'close', 'data-close': '' }, 'Close');
  const head = element('div', { class: 'bar' }, element('h2', {}, `Block ${block}`), close);
  if (error) return [head, element('p', {}, error)];

  const facts =
    meta && `${meta.format}, level ${meta.level}, ${formatBytes(meta.bytes)}, ${countOf(meta.traces, 'trace')}`;
  const settings = Object.entries(policy).map(([key, { value, source }]) => [key, String(value ?? 'none'), source]);
  const rows = {
    State: [state, facts ? `: ${facts}, from ${meta.start} to ${meta.end}` : ''],
    Planning: [planning.message],
    Deletion: [deletion.message],
    History: [history],
    'Came from': cameFrom.map(blockButton),
    'Went into': wentInto.map(blockButton),
    Policy: [table(['Setting', 'In force', 'From'], settings)],
  };
  const filled = Object.entries(rows).filter(([, content]) => content.length > 0);
  return [
    head,
    element(
      'dl',
      {},
      filled.flatMap(([name, content]) => [element('dt', {}, name), element('dd', {}, content)]),
    ),
  ];
}
