import { openDriver } from '../../driver';
import type { DriverAdapter } from './adapter';

/** pmulab's own driver, which supports everything. */
export const pmulabDriver: DriverAdapter = {
  supports: { breakdowns: ['cpu', 'core', 'socket', 'box'] },
  restoresCounts: true,
  start: (bus, request) => openDriver(bus).start(request),
  sample(bus, request, onSample) {
    const sampling = openDriver(bus).sample(request);
    // `stop` throws the same error.
    sampling.samples.subscribe({ next: ({ event }) => onSample(event), error: () => undefined });
    return sampling;
  },
};
