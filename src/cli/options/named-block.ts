import { InvalidArgumentError } from 'commander';
import { listFiles } from '../../commit/blocks/block-files.js';
import { isQuarantined } from '../../commit/blocks/quarantine.js';
import type { Bucket } from '../../commit/database.js';
import { isBlockFile } from '../../commit/layout.js';
import type { BlockAddress } from '../../commit/meta.js';
import { forEachTenant, listTenants } from '../../commit/poll/tenants.js';
import { UsageError } from '../../support/errors.js';
import { isBlockID } from '../../tempo/block/meta-json.js';
import { TEMPO_LAYOUT } from '../../tempo/blocklist/layout.js';

export const EXAMPLE_ID = '3bfe11d5-9079-44a0-8f52-027b9107792f';

export interface NamedBlock {
  tenant?: string;
  blockID: string;
}

export function parseBlock(text: string): NamedBlock {
  const [blockID, tenant, ...rest] = text.replace(/\/$/, '').split('/').reverse();
  if (isBlockID(blockID.toLowerCase()) && rest.length === 0) return { tenant, blockID: blockID.toLowerCase() };
  throw new InvalidArgumentError(`Write a block's id, such as ${EXAMPLE_ID}, or TENANT/ID.`);
}

export async function findBlock(bucket: Bucket, { tenant, blockID }: NamedBlock): Promise<BlockAddress> {
  const { store } = bucket;
  const tenants = (await listTenants(bucket)).tenants.filter((each) => tenant === undefined || each === tenant);
  const { results, failures } = await forEachTenant(bucket, tenants, async (tenantID) => {
    const block = { tenantID, blockID };
    return (await listFiles(store, block)).some((file) => isBlockFile(TEMPO_LAYOUT, file)) ||
      (await isQuarantined(store, block))
      ? block
      : [];
  });
  const found = results.flat();
  if (found.length === 1) return found[0];
  if (found.length > 1)
    throw new UsageError(`Several tenants have that block. Name one: ${found.map(nameOf).join(', ')}`);
  if (failures.length > 0)
    throw new Error(`The tenant ${failures[0].tenant} could not be read: ${failures[0].message}`);
  throw new UsageError(`${store.url} has no block ${tenant ? `${tenant}/` : ''}${blockID}.`);
}

export function nameOf({ tenantID, blockID }: BlockAddress): string {
  return `${tenantID}/${blockID}`;
}
