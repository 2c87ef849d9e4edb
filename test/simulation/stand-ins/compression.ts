// Real compression ends on another thread, at a moment of its own.

type Done = (error: null, result: Buffer) => void;

export const compress = async (bytes: Buffer) => bytes;
export const decompress = compress;
export const mostBytesIn = (bytes: Buffer) => bytes.length;

export const gzip = (data: string, ...rest: unknown[]) => (rest.at(-1) as Done)(null, Buffer.from(data));
export const gunzip = gzip;

export function createGzip() {
  throw new Error('no index of the simulation is large enough for a stream');
}
