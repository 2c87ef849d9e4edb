/**
 * Piscina loads a thread's module with `require` where Node allows that. Node 20 aborts the whole process if the thread
 * is ended in the middle of it, as when a short run closes its pool. With `import` it does not.
 */
export const THREAD_FLAGS: string[] = process.features.require_module ? ['--no-experimental-require-module'] : [];
