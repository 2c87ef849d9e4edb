/** Gives up on `work` without stopping it. Whatever is left ends with the soak's process group. */
export async function within<Result>(seconds: number, what: string, work: Promise<Result>) {
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} took more than ${seconds} s`)), seconds * 1000);
  });
  return Promise.race([work, timeUp]).finally(() => clearTimeout(timer));
}
