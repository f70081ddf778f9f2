import { openDriver } from '../../driver';
import { ifPossible } from '../../driver/linux';
import { catalogFor } from '../../events/events-file';
import { captureHost, takeHost } from '../host';
import type { Invocation } from '../invocation';
import type { Output } from '../output';
import { tracedBus } from '../simulation';
import type { LiveMachine } from './live';
import { forDriver } from './perf-events';
import { Printer } from './printer';
import { explainRawCodes } from './raw-codes';
import { requestFrom, type StatOptions } from './request';

export function liveHost(given: StatOptions, invocation: Invocation, output: Output): LiveMachine {
  const { host, release } = takeHost(invocation);
  const { part } = host.writable.machine;
  const options = forDriver(catalogFor(part, { eventsFiles: given.eventsFile }), given, invocation);
  const describe = (): Record<string, unknown> =>
    ifPossible(() => captureHost(host.devices).settings) ?? { extends: part.name };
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
