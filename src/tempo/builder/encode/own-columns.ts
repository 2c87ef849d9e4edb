// The columns that hold one attribute each: the well-known ones, and the slots of the dedicated columns.

import { type Layout, RESOURCE, SPAN } from '../../block/layout.js';
import { slotName } from '../../block/schema.js';
import { type SlotScope, slotsOf } from '../../block/slots.js';

const SLOT_SCOPES: Record<string, SlotScope> = { [RESOURCE]: 'resource', [SPAN]: 'span', [`${SPAN}Events.`]: 'event' };
/** The columns of vParquet3 and 4, by name, and the attribute that each holds. */
const WELL_KNOWN: Record<string, string> = {
  [`${RESOURCE}Cluster`]: 'cluster',
  [`${RESOURCE}Namespace`]: 'namespace',
  [`${RESOURCE}Pod`]: 'pod',
  [`${RESOURCE}Container`]: 'container',
  [`${RESOURCE}K8sClusterName`]: 'k8s.cluster.name',
  [`${RESOURCE}K8sNamespaceName`]: 'k8s.namespace.name',
  [`${RESOURCE}K8sPodName`]: 'k8s.pod.name',
  [`${RESOURCE}K8sContainerName`]: 'k8s.container.name',
  [`${SPAN}HttpMethod`]: 'http.method',
  [`${SPAN}HttpUrl`]: 'http.url',
  [`${SPAN}HttpStatusCode`]: 'http.status_code',
};

/** Whether vParquet3 and 4 have a column for this attribute in any case. */
export function hasWellKnownColumn(scope: string, key: string): boolean {
  const isIt = ([column, holds]: [string, string]): boolean =>
    holds === key && column.startsWith(scope === 'span' ? SPAN : RESOURCE);
  return (scope === 'resource' && key === 'service.name') || Object.entries(WELL_KNOWN).some(isIt);
}

/** `owner` is the start of the column names of a resource, scope, span, event or link. */
export function isOwnColumn(column: string, owner: string): boolean {
  if (!(owner in SLOT_SCOPES)) return false;
  return column.startsWith(column in WELL_KNOWN ? owner : `${owner}DedicatedAttributes.`);
}

/** The attribute that one of the owner's own columns holds. Undefined for an unused slot. */
export function keyOfColumn(layout: Layout, column: string, owner: string): string | undefined {
  const { strings, integers } = slotsOf(layout.key, SLOT_SCOPES[owner]);
  const slot =
    strings.find((_, index) => column.endsWith(slotName('String', index))) ??
    integers.find((_, index) => column.endsWith(slotName('Int', index)));
  return WELL_KNOWN[column] ?? slot?.n;
}
