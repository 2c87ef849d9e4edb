/** Keeps things whose memory has been touched for the next user in this thread, rather than for the collector. */
export class BufferPool<Thing> {
  private readonly idle: Thing[] = [];

  /** `fits` may turn down a spare, which is then dropped. */
  take(make: () => Thing, fits: (spare: Thing) => boolean = () => true): Thing {
    const spare = this.idle.pop();
    return spare !== undefined && fits(spare) ? spare : make();
  }

  giveBack(thing: Thing): void {
    this.idle.push(thing);
  }
}
