export type Environment = Record<string, string | undefined>;

export class ExpansionError extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

const ESCAPES: Record<string, string> = { $$: '$', '\\\\': '\\', '\\/': '/' };
const NAME = /(#?)([\p{L}\d_]+)/uy;
const OPERATOR = /:[-=?+]|[=:]|\^\^?|,,?|##?|%%?|\/[/#%]?/y;
const MAX_DEPTH = 32;

/** Tempo's `-config.expand-env`, which works on the raw text, comments included. It is close to a shell's, no more. */
export function expandEnv(text: string, env: Environment): string {
  return new Expander(text, env).readUntil('', 0);
}

class Expander {
  private position = 0;

  constructor(
    private readonly text: string,
    private readonly env: Environment,
  ) {}

  /** Expands up to the first of the `stops` characters, or to the end. */
  readUntil(stops: string, depth: number, escapes = true): string {
    let result = '';
    while (this.position < this.text.length && !stops.includes(this.text[this.position])) {
      const pair = this.text.slice(this.position, this.position + 2);
      if (pair === '${') {
        result += this.readExpansion(depth + 1);
      } else if (escapes && Object.hasOwn(ESCAPES, pair)) {
        result += ESCAPES[pair];
        this.position += 2;
      } else {
        result += this.text[this.position++];
      }
    }
    return result;
  }

  private readExpansion(depth: number): string {
    const start = this.position;
    this.position += 2;
    const [, wantsLength, name] = this.take(NAME) ?? [];
    if (name === undefined || depth > MAX_DEPTH) throw this.badForm(start, 'NAME');
    const operator = this.take(OPERATOR)?.[0] ?? '';
    const separator = operator === ':' || operator.startsWith('/') ? operator[0] : '';
    // A default is taken as written: only a replacement has escapes.
    const first = operator ? this.readUntil(`}${separator}`, depth, separator === '/') : '';
    const second = this.skip(separator) ? this.readUntil('}', depth) : undefined;
    if (!this.skip('}')) throw this.badForm(start, name);

    const value = Object.hasOwn(this.env, name) ? (this.env[name] ?? '') : '';
    return wantsLength ? String(Buffer.byteLength(value)) : applyOperator(value, operator, first, second);
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.position;
    const match = pattern.exec(this.text);
    if (match) this.position = pattern.lastIndex;
    return match;
  }

  private skip(character: string): boolean {
    const found = this.text[this.position] === character;
    if (found) this.position++;
    return found;
  }

  private badForm(start: number, name: string): ExpansionError {
    return new ExpansionError(
      this.text.slice(0, start).split('\n').length,
      `this "\${" cannot be expanded. Write \${${name}} or \${${name}:-default}, or $$ for a dollar sign.`,
    );
  }
}

function applyOperator(value: string, operator: string, first: string, second: string | undefined): string {
  const replacement = second ?? '';
  switch (operator) {
    case '':
      return value;
    case ':':
      return substring(value, first, second);
    case '^^':
      return value.toUpperCase();
    case ',,':
      return value.toLowerCase();
    case '^':
      return value.slice(0, 1).toUpperCase() + value.slice(1);
    case ',':
      return value.slice(0, 1).toLowerCase() + value.slice(1);
    case '/':
      return value.replace(first, () => replacement);
    case '//':
      return value.replaceAll(first, () => replacement);
    case '/#':
      return value.startsWith(first) ? replacement + value.slice(first.length) : value;
    case '/%':
      return value.endsWith(first) ? value.slice(0, value.length - first.length) + replacement : value;
    case '#':
    case '##':
    case '%':
    case '%%':
      return trim(value, operator, first);
    default:
      // Unlike in a shell, :? and :+ give a default too.
      return value || first;
  }
}

/** With an offset that is no number, as in `${V:x}`, the value stays whole. */
function substring(value: string, offset: string, length: string | undefined): string {
  if (!/^\d+$/.test(offset) || !/^\d+$/.test(length ?? '0')) return value;
  return value.slice(Number(offset), length === undefined ? undefined : Number(offset) + Number(length));
}

/** Removes the shortest (`#`, `%`) or longest (`##`, `%%`) start or end that matches a glob. */
function trim(value: string, operator: string, glob: string): string {
  const source = glob.replace(/[^\w]/g, (character) => ({ '*': '.*', '?': '.' })[character] ?? `\\${character}`);
  const pattern = new RegExp(`^${source}$`, 's');
  const lengths = Array.from({ length: value.length + 1 }, (_, length) => length);
  for (const length of operator.length === 2 ? lengths.reverse() : lengths) {
    const cut = operator[0] === '#' ? length : value.length - length;
    const [head, tail] = [value.slice(0, cut), value.slice(cut)];
    if (pattern.test(operator[0] === '#' ? head : tail)) return operator[0] === '#' ? tail : head;
  }
  return value;
}
