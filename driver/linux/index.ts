// The only way into driver/linux/. Users' type checks reach it, so nothing here may mention Node's own types.
export { DeviceBus } from './device-bus';
export { isSetting, partsOf } from './footprint';
export { GuardedBus } from './guarded-bus';
export { findJournal, journalPath, LinuxHost } from './host';
export { JournaledBus } from './journaled-bus';
export { bootId, forbidsMsrWrites, listedCpus, lockdownLevel, paths, processStatus } from './kernel';
export { deleteEndedLocks, describeHolder, holders } from './lock';
export { type Host, type Inheritance, openHost, type Recovery } from './open-host';
export { describeIdentity, discoverHost, hopelessness, type Processor, processorOf } from './processor';
export { undoHistory } from './recover';
export { type Device, refusal } from './refusals';
export { runFolder } from './run-folder';
export { ifPossible, linux, type System } from './system';
export { type Address, describeAddress, readAt, type Register, WritableRegisters } from './writable';
