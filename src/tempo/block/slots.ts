import type { BlockFormat, DedicatedColumn } from './meta.js';

export interface SchemaKey {
  format: BlockFormat;
  dedicatedColumns: DedicatedColumn[];
  /** vParquet5 has 20 string slots in each scope, but had 10 in Tempo 2.10, under the same name. */
  stringSlots: 10 | 20;
}

export type SlotScope = 'resource' | 'span' | 'event';

const INTEGER_SLOTS = 5;
const OLDER_STRING_SLOTS = 10;

/** The dedicated columns that own a scope's slots, in slot order. Any others keep their attributes generic. */
export function slotsOf(key: SchemaKey, scope: SlotScope): { strings: DedicatedColumn[]; integers: DedicatedColumn[] } {
  const inScope = key.dedicatedColumns.filter((column) => (column.s ?? 'span') === scope);
  const strings = inScope.filter((column) => (column.t ?? 'string') === 'string');
  if (key.format !== 'vParquet5') {
    const supported = scope === 'event' ? [] : strings.filter((column) => !column.o?.length);
    return { strings: supported.slice(0, OLDER_STRING_SLOTS), integers: [] };
  }
  const integers = inScope.filter((column) => column.t === 'int');
  return { strings: strings.slice(0, key.stringSlots), integers: integers.slice(0, INTEGER_SLOTS) };
}
