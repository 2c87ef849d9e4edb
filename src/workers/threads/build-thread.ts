import { requireStorage } from '../../config/settings.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { openStore } from '../../storage/open-store.js';
import { messageOf } from '../../support/errors.js';
import { buildRange, type BuildRequest } from '../../tempo/builder/build-range.js';
import type { BuildReport } from '../../tempo/builder/build-report.js';
import { KafkaTopic } from '../../tempo/builder/kafka/kafka-topic.js';
import { tempoBucket } from '../../tempo/database.js';
import type { TempoSettings } from '../../tempo/settings/settings.js';

export interface BuildTask extends BuildRequest {
  settings: TempoSettings;
}

/** A thrown error would reach the main thread without its name. */
export type BuildOutcome = { report: BuildReport | undefined } | { error: { name: string; message: string } };

/** The storage settings do not change while a process runs. */
let store: ObjectStore | undefined;

/** A thread reads Kafka and writes the bucket itself, so no trace data passes through the main thread. */
export default async function runBuild({ settings, ...request }: BuildTask): Promise<BuildOutcome> {
  const topic = new KafkaTopic(settings.builder!.kafka);
  try {
    store ??= await openStore(requireStorage(settings));
    return { report: await buildRange(tempoBucket(store, settings), topic, request) };
  } catch (error) {
    return { error: { name: (error as Error).name, message: messageOf(error) } };
  } finally {
    await topic.close();
  }
}
