import { type Key, type KeyGroup, keysIn } from './key.js';

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('.')));
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('.') + 1);
}

export function joinPath(section: string, name: string): string {
  return section === '' ? name : `${section}.${name}`;
}

/** The dotted paths that one kind of file may hold. */
export class Schema {
  readonly keys = new Map<string, Key>();
  readonly sections = new Set<string>();
  private readonly othersBySection: Map<string, RegExp>;

  /** `others` lists, by section, the names that Tempo knows and Tamp has no use for. `*` matches anything. */
  constructor(group: KeyGroup, others: Record<string, string>) {
    for (const key of keysIn(group)) {
      for (const path of key.paths) this.keys.set(path, key);
    }
    for (const path of this.keys.keys()) {
      for (let section = parentOf(path); section !== ''; section = parentOf(section)) this.sections.add(section);
    }
    this.othersBySection = new Map(
      Object.entries(others).map(([section, names]) => {
        const alternatives = names.trim().split(/\s+/).join('|').replaceAll('*', '.*');
        return [section, new RegExp(`^(${alternatives})$`)];
      }),
    );
  }

  isUnused(section: string, name: string): boolean {
    return this.othersBySection.get(section)?.test(name) ?? false;
  }

  pathsBelow(section: string): string[] {
    return [...this.keys.keys()].filter((path) => path.startsWith(`${section}.`));
  }
}
