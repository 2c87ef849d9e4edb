import { expect, test } from 'vitest';
import { Layout } from '../../../../src/tempo/block/layout.js';
import { TraceEncoder } from '../../../../src/tempo/builder/encode/trace-encoder.js';
import { WarningCounter } from '../../../../src/tempo/builder/encode/trace-warnings.js';
import { otlpOf } from '../../../helpers/data/otlp.js';
import { SHOP_SECONDS, SHOP_START, shopTrace, sortedTraceIds } from '../../../helpers/data/shop-traces.js';
import { Seeded } from '../../../helpers/seeded.js';

test('rootless, disconnected and untimely traces are counted', () => {
  const random = new Seeded(1);
  const traces = sortedTraceIds(random, 4).map((id) => shopTrace(random, id, 5));
  traces[0].spans = traces[0].spans.filter((span) => span.parent);
  traces[1].spans.find((span) => span.parent)!.parent = random.bytes(8);
  traces[2].spans[0].end += 3_600_000_000_000n;

  const layout = new Layout({ format: 'vParquet4', dedicatedColumns: [], stringSlots: 20 });
  const encoder = new TraceEncoder(layout);
  for (const trace of traces) encoder.add(trace.id, otlpOf(trace));
  const earliest = Number(SHOP_START / 1_000_000n);
  const counter = new WarningCounter({ earliest, latest: earliest + SHOP_SECONDS * 1000 });
  let position = 0;
  for (const column of encoder.takeColumns()) counter.observe(layout.columns[position++].name, column);
  expect(counter.counts).toEqual({ rootless: 1, disconnected: 2, outsideSlack: 1 });
});
