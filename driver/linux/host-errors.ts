import { DriverError } from '../../base/driver-error';
import { BusError, type BusErrorCode } from '../../pmu/bus/bus';

/** The causes of a refusal that the user can fix. `doctor` shows each under this name. */
export type RefusalCause =
  'allowlist' | 'allow-writes' | 'koffi' | 'lockdown' | 'memory' | 'module' | 'pci-space' | 'permissions';

/** A refused access whose cause may be known more exactly than its error code says. */
export class HostBusError extends BusError {
  constructor(
    code: BusErrorCode,
    message: string,
    readonly refusalCause?: RefusalCause,
  ) {
    super(code, message);
  }
}

export class TooManyFilesError extends DriverError {
  constructor(path: string) {
    super(
      `cannot open ${path}: too many open files; raise the limit with 'ulimit -n', to 512 more than the number of CPUs`,
    );
  }
}
