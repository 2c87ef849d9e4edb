import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { encodeSearchAttributeIndexedValueType } from '@temporalio/common/lib/search-attributes.js';
import type { NativeConnection } from '@temporalio/worker';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';
import { KIND_ATTRIBUTE, LEVEL_ATTRIBUTE, TENANT_ATTRIBUTE } from '../../workflows/names.js';

const ATTRIBUTES = [TENANT_ATTRIBUTE, KIND_ATTRIBUTE, LEVEL_ATTRIBUTE];
/** A server takes a few seconds to notice new attributes. */
const PROPAGATION_MS = 20_000;

/** Registers our search attributes if the namespace lacks them. False, with a warning, if they cannot be had. */
export async function ensureSearchAttributes(client: Client, connection: NativeConnection): Promise<boolean> {
  if (await areUsable(client)) return true;
  let reason = 'the server accepted them, but does not use them yet';
  try {
    await connection.operatorService.addSearchAttributes({
      namespace: client.options.namespace,
      searchAttributes: Object.fromEntries(
        ATTRIBUTES.map(({ name, type }) => [name, encodeSearchAttributeIndexedValueType(type)!]),
      ),
    });
    for (const deadline = Date.now() + PROPAGATION_MS; Date.now() < deadline; await sleep(200)) {
      if (await areUsable(client)) return true;
    }
  } catch (error) {
    // Another process may have registered them first.
    if (await areUsable(client)) return true;
    reason = messageOf(error);
  }
  const wanted = ATTRIBUTES.map(({ name, type }) => `${name} (${type})`).join(', ');
  logger.warn(`Jobs will carry no search attributes: ${reason}. To filter jobs in the UI, register ${wanted}.`);
  return false;
}

/** A query needs no operator's permission, and fails if it names an attribute that the namespace lacks. */
function areUsable(client: Client): Promise<boolean> {
  const query = `${TENANT_ATTRIBUTE.name} = '' AND ${KIND_ATTRIBUTE.name} = '' AND ${LEVEL_ATTRIBUTE.name} = 0`;
  return client.workflow.count(query).then(
    () => true,
    () => false,
  );
}
