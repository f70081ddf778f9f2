export { InputError } from './base/input/input-error';
export { BusError } from './pmu/bus/bus';
export type { Bus, BusErrorCode, Clock, CpuidResult, Pmi } from './pmu/bus/bus';

export type { CatalogOptions } from './events/events-file';

export { createMachine } from './sim';
export type { Machine, MachineChoice, MachineOptions, Snapshot, Span } from './sim';
export type { FaultOptions } from './sim';
export { encodeEvent } from './machines/encode-event';
export type { EncodedEvent } from './machines/encode-event';

export { DriverError } from './base/driver-error';
export { openDriver } from './driver';
export type { Count, CountRequest, Driver, LeftOut, Location, Measurement, MetricValue, Reading } from './driver';
export type { Sample, SampleRequest, SampleTotal, Sampling, Targets } from './driver';

export { openHost } from './driver/linux';
export type { Host, Inheritance, Recovery } from './driver/linux';
