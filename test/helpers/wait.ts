import { setTimeout as sleep } from 'node:timers/promises';

/** Returns the first truthy answer of `ask`. The limit is generous, for a loaded machine. */
export async function eventually<Answer>(ask: () => Answer | Promise<Answer>, what: string, limitMs = 90_000) {
  const deadline = Date.now() + limitMs;
  for (;;) {
    const answer = await ask();
    if (answer) return answer;
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await sleep(100);
  }
}
