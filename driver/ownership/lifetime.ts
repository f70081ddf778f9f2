import { DriverError } from '../../base/driver-error';

/** Ensures that a run ends exactly once, by `stop` or by an error, and that the machine is restored when it does. */
export class Lifetime {
  private state: 'running' | 'ended' | { error: unknown } = 'running';

  /** @param release stops timers and restores registers. It returns its failure instead of throwing it */
  constructor(private readonly release: (cause: { error: unknown } | undefined) => { error: unknown } | undefined) {}

  /** Throws if the run is over. If an error ended the run, this throws that error. */
  refuseIfOver(): void {
    if (this.state === 'ended') throw new DriverError('the measurement has been stopped');
    if (this.state !== 'running') throw this.state.error;
  }

  guard<T>(action: () => T): T {
    this.refuseIfOver();
    try {
      return action();
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }

  /**
   * For timers and PMI handlers, which have no caller to throw to. An error ends the run, and the next call throws it.
   */
  guardInBackground(action: () => void): void {
    try {
      if (this.state === 'running') action();
    } catch (error) {
      this.fail(error);
    }
  }

  end(): void {
    this.refuseIfOver();
    this.state = 'ended';
    const failure = this.release(undefined);
    if (!failure) return;
    this.state = failure;
    throw failure.error;
  }

  fail(error: unknown): void {
    if (this.state !== 'running') return;
    this.state = { error };
    this.release(this.state);
  }
}
