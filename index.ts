export { InputError } from './base/input/input-error';
export { BusError } from './pmu/bus/bus';
export type { Bus, BusErrorCode, Clock, CpuidResult, Pmi } from './pmu/bus/bus';

export type { CatalogOptions } from './events/events-file';

export { createMachine } from './sim/machine';
export type { Machine, MachineChoice, MachineOptions, Snapshot, Span } from './sim/machine';
export type { FaultOptions } from './sim/faults/choice';
export { encodeEvent } from './machines/encode-event';
export type { EncodedEvent } from './machines/encode-event';

export { openDriver } from './driver/driver';
export type { Driver } from './driver/driver';
export { DriverError } from './driver/driver-error';
export type { CountRequest, Measurement } from './driver/counting/measurement';
export type { Count, LeftOut, Location, MetricValue, Reading } from './driver/counting/reading';
export type { Targets } from './driver/counting/wanted';
export type { Sample, SampleRequest, SampleTotal, Sampling } from './driver/sampling/sampling';

export { openHost } from './driver/linux/open-host';
export type { Host, Inheritance, Recovery } from './driver/linux/open-host';
