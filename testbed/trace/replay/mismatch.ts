/** The driver's accesses differ from the trace's. */
export class ReplayMismatch extends Error {
  override readonly name = 'ReplayMismatch';

  /**
   * @param line the trace's line; absent if the trace had ended
   * @param expected the trace's access, as a line of a register script
   * @param actual the driver's access; absent if it made no more
   */
  constructor(
    message: string,
    readonly line: number | undefined,
    readonly expected: string | undefined,
    readonly actual: string | undefined,
  ) {
    super(message);
  }
}
