/** For every reply but an object's bytes. A page of a listing, the largest of them, has a few megabytes. */
export const MAX_REPLY_BYTES = 32 << 20;

/** Reads a listing, an error or another small reply. The clients' own readers would take a body of any size. */
export async function readReplyBody(body: AsyncIterable<Uint8Array | string>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) throw new Error(`the reply has more than ${MAX_REPLY_BYTES} bytes`);
    chunks.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
  }
  return Buffer.concat(chunks);
}

export async function readReplyText(body: AsyncIterable<Uint8Array | string>): Promise<string> {
  return (await readReplyBody(body)).toString();
}
