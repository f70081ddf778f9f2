import { DriverError } from '../../base/driver-error';

/** Makes sure that a run ends once, and restores the machine when it does, for whatever reason. */
export class Lifetime {
  private state: 'running' | 'ended' | { error: unknown } = 'running';

  /** @param release stops timers and restores registers; it returns its failure instead of throwing it */
  constructor(private readonly release: (cause: { error: unknown } | undefined) => { error: unknown } | undefined) {}

  /** Throws if the run is over: the error that ended it, where there was one. */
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

  /** For timers and interrupt handlers, which have no caller: an error ends the run, and the next call reports it. */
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
