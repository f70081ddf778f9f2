import { openDriver } from '../../driver';
import { DriverError } from '../../base/driver-error';
import { BusError } from '../../pmu/bus/bus';
import { ARCHITECTURAL, ONLY_ARCHITECTURAL } from '../../pmu/intel/architectural';
import { catalogFor } from '../../events/events-file';
import { captureHost, takeHost } from '../host';
import type { Invocation } from '../invocation';
import type { Output } from '../output';
import { tracedBus, warningsTo } from '../simulation';
import type { LiveMachine } from './live';
import { forDriver } from './perf-events';
import { Printer } from './printer';
import { explainRawCodes } from './raw-codes';
import { requestFrom, type StatOptions } from './request';

export function liveHost(given: StatOptions, invocation: Invocation, output: Output): LiveMachine {
  const { host, release } = takeHost(invocation);
  const { part } = host.writable.machine;
  if (part.name === ARCHITECTURAL) warningsTo(invocation)(ONLY_ARCHITECTURAL);
  const options = forDriver(catalogFor(part, { eventsFiles: given.eventsFile }), given, invocation);
  const describe = (): Record<string, unknown> => {
    try {
      return captureHost(host.devices).settings;
    } catch (error) {
      if (part.name === ARCHITECTURAL || !(error instanceof DriverError || error instanceof BusError)) throw error;
      warningsTo(invocation)(`the trace names the preset ${part.name} in place of this host: ${error.message}`);
      return { extends: part.name };
    }
  };
  const driver = openDriver(tracedBus(host.bus, options, invocation, describe), { eventsFiles: options.eventsFile });
  explainRawCodes(catalogFor(part, { eventsFiles: options.eventsFile }), options, invocation);
  return {
    clock: host.bus.clock,
    printer: new Printer(options, output, { heading: `this host (${part.title})`, isSimulated: false }),
    start() {
      const measurement = driver.start(requestFrom(options));
      // Counters start one after another. Dropping the first lap makes them all cover the same length of time.
      measurement.lap();
      return measurement;
    },
    release,
  };
}
