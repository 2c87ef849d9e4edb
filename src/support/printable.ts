/**
 * Text for people. A string is always one line, and only an array makes several, so that a newline in a name or a
 * message from the bucket cannot begin a line of its own.
 */
export type Lines = string | readonly Lines[];

/** What moves a cursor, ends a line or reorders text: C0, DEL, C1, the Unicode separators and the bidi controls. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Safe for a terminal or a log. Escapes are written as in JSON, and text that has been through here stays as it is. */
export function printable(text: Lines): string {
  return flatten(text)
    .map((line) => line.replace(UNPRINTABLE, escape))
    .join('\n');
}

/** The same JSON value. `JSON.stringify` escapes C0 and none of the others, so a newline in its text is layout. */
export function printableJson(json: string): string {
  return printable(json.split('\n'));
}

export function flatten(text: Lines): string[] {
  return typeof text === 'string' ? [text] : text.flatMap(flatten);
}
