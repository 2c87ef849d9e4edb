// Nested-set numbers, by which Tempo answers structural queries.

export const STATUS_ERROR = 2;

const SERVER = 2;
const CLIENT = 3;
const NONE = -1;

/** Spans in stored order. Ids are numbers below `idCount`; a negative parent id marks a root. */
export interface TreeSpans {
  ids: Int32Array;
  parentIds: Int32Array;
  kinds: Int32Array;
  idCount: number;
}

/** Numbers the spans of many traces, one trace at a time. Spans that no root reaches keep zeros. */
export class SpanTrees {
  readonly lefts: Int32Array;
  readonly rights: Int32Array;
  readonly parentLefts: Int32Array;
  readonly childCounts: Int32Array;
  private readonly firstWithId: Int32Array;
  private readonly secondWithId: Int32Array;
  private readonly parents: Int32Array;
  private readonly firstChildren: Int32Array;
  private readonly nextSiblings: Int32Array;

  constructor(private readonly spans: TreeSpans) {
    const perSpan = (): Int32Array => new Int32Array(spans.ids.length);
    [this.lefts, this.rights, this.parentLefts, this.childCounts] = [perSpan(), perSpan(), perSpan(), perSpan()];
    [this.parents, this.firstChildren, this.nextSiblings] = [perSpan(), perSpan().fill(NONE), perSpan()];
    this.firstWithId = new Int32Array(spans.idCount).fill(NONE);
    this.secondWithId = new Int32Array(spans.idCount).fill(NONE);
  }

  /** Numbers the trace that has the spans from `start` to `end`. */
  number(start: number, end: number): void {
    const { ids, parentIds } = this.spans;
    if (this.indexIds(start, end) && parentIds.subarray(start, end).some((id) => id < 0)) {
      this.link(start, end);
      let next = 1;
      for (let span = start; span < end; span++) if (parentIds[span] < 0) next = this.walk(span, next);
    }
    for (let span = start; span < end; span++) this.firstWithId[ids[span]] = this.secondWithId[ids[span]] = NONE;
  }

  /** False if three spans share an id, in which case Tempo numbers nothing. */
  private indexIds(start: number, end: number): boolean {
    for (let span = start; span < end; span++) {
      const id = this.spans.ids[span];
      if (this.firstWithId[id] === NONE) this.firstWithId[id] = span;
      else if (this.secondWithId[id] === NONE) this.secondWithId[id] = span;
      else return false;
    }
    return true;
  }

  /** In Zipkin a client span and a server span share an id, and the child's kind chooses between them. */
  private parentOf(span: number): number {
    const { parentIds, kinds } = this.spans;
    if (parentIds[span] < 0) return NONE;
    const first = this.firstWithId[parentIds[span]];
    const second = this.secondWithId[parentIds[span]];
    if (second === NONE) return first;
    const wanted = kinds[span] === SERVER ? CLIENT : SERVER;
    if (kinds[first] === wanted) return first;
    return kinds[second] === wanted ? second : NONE;
  }

  private link(start: number, end: number): void {
    // Backwards, so that each list of children ends up in stored order.
    for (let span = end - 1; span >= start; span--) {
      const parent = (this.parents[span] = this.parentOf(span));
      if (parent === NONE) continue;
      this.nextSiblings[span] = this.firstChildren[parent];
      this.firstChildren[parent] = span;
      this.childCounts[parent]++;
    }
  }

  /** Depth first and without recursion, as a chain of spans can be very long. Returns the next free number. */
  private walk(root: number, next: number): number {
    const { firstChildren, lefts } = this;
    lefts[root] = next++;
    this.parentLefts[root] = -1;
    for (let span = root; span !== NONE;) {
      const child = firstChildren[span];
      if (child === NONE) {
        this.rights[span] = next++;
        span = this.parents[span];
      } else {
        firstChildren[span] = this.nextSiblings[child];
        lefts[child] = next++;
        this.parentLefts[child] = lefts[span];
        span = child;
      }
    }
    return next;
  }
}
