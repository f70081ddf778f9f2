import { InputError } from '../../base/input/input-error';

/** The string is right for perf, but this driver has nothing on this part to count it with. */
export class UnsupportedEvent extends InputError {
  constructor(
    readonly reason: string,
    message = reason,
  ) {
    super(message);
  }
}
