import { openDriver } from '../../driver';
import type { DriverAdapter } from './adapter';

/** The adapter of pmulab's own driver, which supports every machine, event and fault. */
export const pmulabDriver: DriverAdapter = {
  supports: { breakdowns: ['cpu', 'core', 'socket', 'box'] },
  restoresCounts: true,
  start: (bus, request) => openDriver(bus).start(request),
  sample(bus, request, onSample) {
    const sampling = openDriver(bus).sample(request);
    // An error can be ignored here, because `stop` throws it too.
    sampling.samples.subscribe({ next: ({ event }) => onSample(event), error: () => undefined });
    return sampling;
  },
};
