/** The builder has made something else of a range than Kafka holds. That is a fault of Tamp, or of its machine. */
export class WrongBuildError extends Error {
  override readonly name = 'WrongBuildError';
  constructor(subject: string, reason: string) {
    super(`${subject} failed its verification, so no offset is committed: ${reason}`);
  }
}
