// Which attributes have a column to themselves. The builder has its own answer, which this one must not draw on.

import type { BlockMeta } from '../../block/meta.js';

export const OWNERS = ['resource', 'span', 'event'] as const;
type Owner = (typeof OWNERS)[number];

export interface ReservedColumn {
  owner: Owner;
  column: string;
  attribute: string;
  isInteger: boolean;
}

const PREFIXES = { resource: 'rs.Resource.', span: 'rs.ss.Spans.', event: 'rs.ss.Spans.Events.' };
const PLACES = ['cluster', 'namespace', 'pod', 'container'];
const WELL_KNOWN_BEFORE_VERSION_5 = {
  resource: [...PLACES, ...PLACES.map((place) => `k8s.${place}.name`)],
  span: ['http.method', 'http.url', 'http.status_code'],
  event: [],
};

/** `http.status_code` lies in `HttpStatusCode`. */
function wellKnownOf(owner: Owner): ReservedColumn[] {
  return WELL_KNOWN_BEFORE_VERSION_5[owner].map((attribute) => {
    const name = attribute.replace(/(?:^|[._])(.)/g, (_, initial: string) => initial.toUpperCase());
    return { owner, column: PREFIXES[owner] + name, attribute, isInteger: name === 'HttpStatusCode' };
  });
}

function slotsOf(owner: Owner, attributes: string[], type: 'String' | 'Int', slots: number): ReservedColumn[] {
  return attributes.slice(0, slots).map((attribute, position) => {
    const column = `${PREFIXES[owner]}DedicatedAttributes.${type}${position < 9 ? '0' : ''}${position + 1}`;
    return { owner, column, attribute, isInteger: type === 'Int' };
  });
}

/** In the order in which an attribute tries them. */
export function reservedColumnsOf(block: Pick<BlockMeta, 'format' | 'dedicatedColumns'>): ReservedColumn[] {
  const isVersion5 = block.format === 'vParquet5';
  return OWNERS.flatMap((owner) => {
    const listed = (type: string): string[] =>
      block.dedicatedColumns
        .filter(({ s = 'span', t = 'string', o = [] }) => s === owner && t === type && (isVersion5 || o.length === 0))
        .map(({ n }) => n);
    if (isVersion5)
      return [...slotsOf(owner, listed('string'), 'String', 20), ...slotsOf(owner, listed('int'), 'Int', 5)];
    return [...wellKnownOf(owner), ...slotsOf(owner, listed('string'), 'String', owner === 'event' ? 0 : 10)];
  });
}
