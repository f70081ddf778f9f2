import { InputError } from './input-error';

export const limits = {
  sockets: 64,
  cpus: 8192,
  fileBytes: 16 * 1024 * 1024,
  patternCycles: 65_536,
  textBytes: 64 * 1024,
  nesting: 64,
} as const;

export function refuseLongText(kind: string, text: string): void {
  // A UTF-16 code unit is at most three bytes of UTF-8, so short text need not be measured.
  if (text.length * 3 > limits.textBytes && Buffer.byteLength(text) > limits.textBytes) {
    throw new InputError(`the ${kind} is longer than the limit of 64 KiB`);
  }
}

export function refuseDeepNesting(depth: number): void {
  if (depth > limits.nesting) throw new InputError(`nested deeper than the limit of ${limits.nesting} levels`);
}
