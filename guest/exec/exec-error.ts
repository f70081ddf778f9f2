/** The host lacks something that `exec` needs. The message says what. */
export class ExecError extends Error {
  override readonly name = 'ExecError';
}
