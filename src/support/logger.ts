import { pino, type DestinationStream, type Logger } from 'pino';
import { printable, printableJson } from './printable.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'silent'];

interface LogRecord extends Record<string, unknown> {
  time: string;
  level: string;
  msg: string;
}

/** One pino record as a line for people: the time, the level, the message, then `key=value` pairs. */
function formatForPeople(json: string): string {
  const { time, level, msg, ...fields } = JSON.parse(json) as LogRecord;
  const pairs = Object.entries(fields).map(([key, value]) => {
    const isPlainWord = typeof value === 'string' && /^[\w.:/@-]+$/.test(value);
    return ` ${key}=${isPlainWord ? value : JSON.stringify(value)}`;
  });
  return `${printable(`${time.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${msg}${pairs.join('')}`)}\n`;
}

function standardError(format: string): DestinationStream {
  // On a terminal a progress bar may hold the line. It draws itself again below the record.
  const clearLine = process.stderr.isTTY ? '\r\x1b[K' : '';
  const formatRecord = format === 'json' ? printableJson : formatForPeople;
  return { write: (json) => process.stderr.write(clearLine + formatRecord(json)) };
}

/** Logs go to standard error, so that standard output holds only a command's answer. */
export const logger: Logger = pino(
  {
    level: LEVELS.find((level) => level === process.env.TAMP_LOG_LEVEL?.toLowerCase()) ?? 'info',
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  },
  standardError(process.env.TAMP_LOG_FORMAT ?? 'text'),
);
