/** In Unix seconds, and wide enough for every block. */
const ALL_TIME = { start: '1000000000', end: '2100000000' };
const EVERYTHING = '100000';

type Json = Record<string, unknown>;
type ResourceSpans = { resource?: Json; scopeSpans?: { scope?: Json; spans?: Json[] }[] };
type FoundTrace = Json & { traceID: string; spanSets?: { spans?: Json[] }[] };

/** Tempo's HTTP API. Answers come in a fixed order, so that two of them can be compared. */
export class TempoClient {
  constructor(
    readonly url: string,
    private readonly tenant?: string,
  ) {}

  /**
   * Each span with its resource and scope. How spans are grouped and ordered carries no meaning. Nor does the order
   * of resource and scope attributes, which Tempo's compactor sorts in some traces and not in others.
   */
  async trace(traceID: string) {
    const { trace } = await this.get<{ trace?: { resourceSpans?: ResourceSpans[] } }>(`/api/v2/traces/${traceID}`, {
      mode: 'blocks',
    });
    return inFixedOrder(
      (trace?.resourceSpans ?? []).flatMap(({ scopeSpans = [], resource }) =>
        scopeSpans.flatMap(({ spans = [], scope }) =>
          spans.map((span) => ({ resource: withSortedAttributes(resource), scope: withSortedAttributes(scope), span })),
        ),
      ),
    );
  }

  async search(traceQL: string) {
    const query = { ...ALL_TIME, q: traceQL, limit: EVERYTHING, spss: EVERYTHING };
    const { traces = [] } = await this.get<{ traces?: FoundTrace[] }>('/api/search', query);
    return traces
      .map(({ traceID, spanSets = [], ...rest }) => ({
        ...rest,
        // An older name for the first of the span sets.
        spanSet: undefined,
        traceID: traceID.padStart(32, '0'),
        spans: inFixedOrder(spanSets.flatMap(({ spans = [] }) => spans.map(withSortedAttributes))),
      }))
      .sort((a, b) => a.traceID.localeCompare(b.traceID));
  }

  /** Such as `span.http.method`. */
  async tagNames() {
    const { scopes = [] } = await this.get<{ scopes?: { name: string; tags?: string[] }[] }>(
      '/api/v2/search/tags',
      ALL_TIME,
    );
    return scopes.flatMap(({ name, tags = [] }) => tags.map((tag) => `${name}.${tag}`)).sort();
  }

  async tagValues(tag: string) {
    const { tagValues = [] } = await this.get<{ tagValues?: Json[] }>(`/api/v2/search/tag/${tag}/values`, ALL_TIME);
    return inFixedOrder(tagValues);
  }

  private async get<Answer>(path: string, query: Record<string, string>) {
    const headers: Record<string, string> = this.tenant ? { 'X-Scope-OrgID': this.tenant } : {};
    const response = await fetch(`${this.url}${path}?${new URLSearchParams(query)}`, { headers });
    if (!response.ok) throw new Error(`Tempo answered ${response.status} to ${path}: ${await response.text()}`);
    return (await response.json()) as Answer;
  }
}

function withSortedAttributes(owner: Json = {}) {
  return { ...owner, attributes: inFixedOrder((owner.attributes ?? []) as Json[]) };
}

function inFixedOrder<Item>(items: Item[]) {
  const keyed = items.map((item) => ({ item, key: JSON.stringify(item) }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ item }) => item);
}
