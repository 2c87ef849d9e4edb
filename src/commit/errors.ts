/** A stored block is at fault, so trying again cannot help. A failure of the store is never reported this way. */
export class BadBlockError extends Error {
  override readonly name = 'BadBlockError';
  constructor(
    readonly blockID: string,
    readonly reason: string,
  ) {
    super(`block ${blockID}: ${reason}`);
  }
}
