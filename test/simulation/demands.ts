export function demandNone(found: unknown[], what: string) {
  if (found.length > 0) throw new Error(`${what}: ${found.join(', ')}`);
}

export function repeated<T>(items: T[]) {
  return items.filter((item, position) => items.indexOf(item) < position);
}
