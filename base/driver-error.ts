/** The request is well formed, but this machine cannot serve it. */
export class DriverError extends Error {
  override readonly name = 'DriverError';
}
