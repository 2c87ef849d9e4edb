import { blockKey } from '../../../src/commit/meta.js';
import { bloomFile, DATA_FILE, ROW_GROUP_INDEX_FILE } from '../../../src/tempo/block/keys.js';
import type {
  MergeControl,
  Merger,
  MergeRequest,
  RedactRequest,
  SplitRequest,
  StoredBlock,
} from '../../../src/tempo/merge/types.js';

/**
 * For tests of scheduling, whose blocks hold no Parquet: it joins the inputs' data files end to end. `midway`
 * runs once the output's data is in the store, and may wait or throw.
 */
export class StandInMerger implements Merger {
  readonly requests: MergeRequest[] = [];
  midway: (request: MergeRequest, control: MergeControl) => unknown = () => {};
  check: () => unknown = () => {};

  async merge(request: MergeRequest, control: MergeControl = {}) {
    this.requests.push(request);
    const { inputs, output } = request;
    const files = await Promise.all(inputs.map(({ store, meta }) => store.get(blockKey(meta, DATA_FILE))));
    const data = Buffer.concat(files.map((file) => file!.bytes));
    const compactionLevel = Math.max(...inputs.map(({ meta }) => meta.compactionLevel)) + 1;
    const traces = inputs.reduce((sum, { meta }) => sum + meta.totalObjects, 0);
    const meta = {
      ...inputs[0].meta,
      blockID: output.blockID,
      size: data.length,
      totalObjects: traces,
      compactionLevel,
    };
    await output.store.put(blockKey(meta, DATA_FILE), data);
    for (const file of [ROW_GROUP_INDEX_FILE, bloomFile(0)]) await output.store.put(blockKey(meta, file), data);
    await this.midway(request, control);

    const spans = { spansIn: traces, spansOut: traces, duplicateSpans: 0, droppedSpans: 0 };
    return {
      meta,
      counts: { tracesIn: traces, tracesOut: traces, bytesIn: data.length, bytesOut: data.length, ...spans },
    };
  }

  async verify() {
    await this.check();
  }

  /** The merged data goes to the first shard, and the others get an empty block. */
  async split({ output: { store, blockIDs }, ...rest }: SplitRequest, control: MergeControl = {}) {
    const { meta, counts } = await this.merge({ ...rest, output: { store, blockID: blockIDs[0] } }, control);
    const metas = [meta, ...blockIDs.slice(1).map((blockID) => ({ ...meta, blockID, size: 0, totalObjects: 0 }))];
    for (const empty of metas.slice(1)) {
      for (const file of [DATA_FILE, ROW_GROUP_INDEX_FILE, bloomFile(0)])
        await store.put(blockKey(empty, file), Buffer.of());
    }
    return { outputs: metas.map((each, shard) => ({ shard, meta: each, spans: each.totalObjects })), counts };
  }

  async verifySplit() {
    await this.check();
  }

  /** A line of data is a trace, whose id is the line without its dashes. */
  async findTraces({ store, meta }: StoredBlock, traceIDs: string[]) {
    const data = Buffer.from((await store.get(blockKey(meta, DATA_FILE)))!.bytes).toString();
    return traceIDs.filter((id) => data.replaceAll('-', '').includes(id));
  }

  async redact({ input, output, traceIDs, options }: RedactRequest, control: MergeControl = {}) {
    const { meta, counts } = await this.merge({ inputs: [input], output, options }, control);
    const lines = Buffer.from((await input.store.get(blockKey(meta, DATA_FILE)))!.bytes)
      .toString()
      .split(/(?<=\n)/);
    const data = Buffer.from(lines.filter((line) => !traceIDs.includes(line.trim().replaceAll('-', ''))).join(''));
    await output.store.put(blockKey(meta, DATA_FILE), data);
    return { outputs: [{ shard: 0, meta: { ...meta, size: data.length }, spans: 0 }], counts };
  }

  /** The same merger, for one of several workers. */
  observedBy(onMerge: (request: MergeRequest) => void): Merger {
    const merge: Merger['merge'] = (request, control) => (onMerge(request), this.merge(request, control));
    return Object.assign(Object.create(this), { merge });
  }

  async inspect() {}

  async close() {}
}
