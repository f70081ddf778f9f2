/** This host cannot run a program on a simulated machine. The message says what is missing. */
export class ExecError extends Error {
  override readonly name = 'ExecError';
}
