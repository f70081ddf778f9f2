// The only way into driver/linux/. Users' type checks reach it, so nothing here may mention Node's own types.
export { ChangeTracker } from './change-tracker';
export { DeviceBus } from './device-bus';
export { isSetting, partsOf } from './footprint';
export { guardedBus } from './guarded-bus';
export { findJournal, journalPath, LinuxHost } from './host';
export { bootId, forbidsMsrWrites, listedCpus, lockdownLevel, paths, processStatus } from './kernel';
export { deleteEndedLocks, describeHolder, lockHolders } from './lock';
export { type Host, type Inheritance, openHost, type Recovery } from './open-host';
export { describeIdentity, discoverHost, unsupportedReason, type HostProcessor, processorOf } from './processor';
export { undoHistory } from './recover';
export { type DeviceFileKind, toBusError } from './refusals';
export { runFolder } from './run-folder';
export { ifPossible, linux, type System } from './system';
export { WritableRegisters } from './writable';
