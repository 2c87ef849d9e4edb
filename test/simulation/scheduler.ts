import type { Seeded } from '../helpers/seeded.js';

const REQUEST_MS = 20;
const SETTLED = Promise.resolve();

export interface Moment {
  step: number;
  time: number;
}

interface Timer {
  at: number;
  fire: () => void;
}

/** Virtual time, and the order of all events. Nothing happens unless it takes a step, and the seed picks each step. */
export class Scheduler {
  /** The store's clock. */
  now = Date.parse('2026-01-01T01:00:00Z');
  steps = 0;
  private readonly ready: (() => void)[] = [];
  private timers: Timer[] = [];

  constructor(private readonly random: Seeded) {}

  get moment(): Moment {
    return { step: this.steps, time: this.now };
  }

  /** Runs at some later step, in any order with whatever else is ready. */
  soon(action: () => void) {
    this.ready.push(action);
  }

  after(ms: number, fire: () => void) {
    const timer = { at: this.now + ms, fire };
    const later = this.timers.findIndex(({ at }) => at > timer.at);
    this.timers.splice(later < 0 ? this.timers.length : later, 0, timer);
    return timer;
  }

  cancel(timer: Timer) {
    this.timers = this.timers.filter((each) => each !== timer);
  }

  sleep(ms: number) {
    return new Promise<void>((resolve) => this.after(ms, resolve));
  }

  /** Until nothing is left to happen, or `isOver`. */
  run(isOver = () => false) {
    return new Promise<void>((resolve, reject) => {
      // A tick that a microtask asks for comes when no microtask is left, and so when all work waits for a step.
      const whenAllWait = () => process.nextTick(takeStep);
      const takeStep = () => {
        try {
          if (isOver() || !this.step()) return resolve();
          this.steps++;
          void SETTLED.then(whenAllWait);
        } catch (error) {
          reject(error);
        }
      };
      void SETTLED.then(whenAllWait);
    });
  }

  private step() {
    const [timer] = this.timers;
    if (timer && (this.ready.length === 0 || timer.at <= this.now + REQUEST_MS)) {
      this.now = Math.max(this.now, timer.at);
      this.timers.shift()!.fire();
    } else if (this.ready.length > 0) {
      this.now += REQUEST_MS;
      this.ready.splice(this.random.below(this.ready.length), 1)[0]();
    } else {
      return false;
    }
    return true;
  }
}
