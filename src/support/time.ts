const RFC_3339 = /^(\d{4})-(\d\d)-(\d\d)T(\d\d):(\d\d):(\d\d)(?:\.(\d{1,9})\d*)?(Z|[+-]\d\d:\d\d)$/;
const NANOS_PER_SECOND = 1_000_000_000n;
const FIRST_SECOND = -62_135_596_800;
const LAST_SECOND = 253_402_300_799;

/** An instant in the years 1 to 9999, as protobuf has it. `nanos` counts forward, even before 1970. */
export interface Timestamp {
  seconds: number;
  nanos: number;
}

function tryParseTime(time: string): Timestamp | undefined {
  const parts = RFC_3339.exec(time);
  if (!parts) return undefined;
  const [, year, month, day, hour, , , fraction = '', zone] = parts;
  const seconds = Date.parse(time.slice(0, 19) + zone) / 1000;
  // Date.parse rolls 30 February and 24:00 over into the next day, where Tempo refuses them.
  const exists = Number(hour) < 24 && Number(day) <= daysInMonth(Number(year), Number(month));
  if (!exists || !(seconds >= FIRST_SECOND && seconds <= LAST_SECOND)) return undefined;
  return { seconds, nanos: Number(fraction.padEnd(9, '0')) };
}

function daysInMonth(year: number, month: number): number {
  if (month === 2) return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
  return [4, 6, 9, 11].includes(month) ? 30 : 31;
}

export function isTime(time: unknown): time is string {
  return typeof time === 'string' && tryParseTime(time) !== undefined;
}

export function parseTime(time: string): Timestamp {
  const timestamp = tryParseTime(time);
  if (!timestamp) throw new RangeError(`${JSON.stringify(time)} is not an RFC 3339 time`);
  return timestamp;
}

/** In UTC and without trailing zeros, as Tempo writes it. */
export function formatTime({ seconds, nanos }: Timestamp): string {
  if (!(seconds >= FIRST_SECOND && seconds <= LAST_SECOND && nanos >= 0 && nanos < 1e9)) {
    throw new RangeError(`${seconds} s and ${nanos} ns is not a time in the years 1 to 9999`);
  }
  const fraction = nanos === 0 ? '' : `.${String(nanos).padStart(9, '0').replace(/0+$/, '')}`;
  return `${new Date(seconds * 1000).toISOString().slice(0, 19)}${fraction}Z`;
}

/** Negative if `a` is the earlier, zero if they are the same instant, whatever their offsets. */
export function compareTimes(a: string, b: string): number {
  const [first, second] = [parseTime(a), parseTime(b)];
  return first.seconds - second.seconds || first.nanos - second.nanos;
}

export function earliest(times: string[]): string {
  return times.reduce((best, time) => (compareTimes(time, best) < 0 ? time : best));
}

export function latest(times: string[]): string {
  return times.reduce((best, time) => (compareTimes(time, best) > 0 ? time : best));
}

export function toUnixNanos(time: string): bigint {
  const { seconds, nanos } = parseTime(time);
  return BigInt(seconds) * NANOS_PER_SECOND + BigInt(nanos);
}

/** Rounds down. */
export function toUnixMillis(time: string): number {
  const { seconds, nanos } = parseTime(time);
  return seconds * 1000 + Math.floor(nanos / 1e6);
}

export function fromUnixNanos(unixNanos: bigint): string {
  const nanos = ((unixNanos % NANOS_PER_SECOND) + NANOS_PER_SECOND) % NANOS_PER_SECOND;
  return formatTime({ seconds: Number((unixNanos - nanos) / NANOS_PER_SECOND), nanos: Number(nanos) });
}

export function fromUnixMillis(unixMillis: number): string {
  const seconds = Math.floor(unixMillis / 1000);
  return formatTime({ seconds, nanos: Math.floor(unixMillis - seconds * 1000) * 1e6 });
}
