import { NS_PER_SECOND } from '../../../base/duration';
import type { Task } from '../task';
import { longs } from './bytes';
import { Errno } from './errno';

/** USER_HZ is 100. */
export const NS_PER_TICK = NS_PER_SECOND / 100n;
const TIME_BYTES = 16;

/** `struct timespec` or `struct timeval`. */
export class TimeFormat {
  constructor(private readonly nsPerUnit: bigint) {}

  read(task: Task, address: bigint): bigint {
    const bytes = task.read(address, TIME_BYTES);
    const [seconds, ns] = [bytes.readBigInt64LE(), bytes.readBigInt64LE(8) * this.nsPerUnit];
    if (seconds < 0n || ns < 0n || ns >= NS_PER_SECOND) throw new Errno('EINVAL');
    return seconds * NS_PER_SECOND + ns;
  }

  /** Reads an `itimerspec` or `itimerval`: the interval, and then the first expiry. */
  readPair(task: Task, address: bigint): [intervalNs: bigint, firstNs: bigint] {
    return [this.read(task, address), this.read(task, address + BigInt(TIME_BYTES))];
  }

  /** Does nothing if the address is NULL. */
  write(task: Task, address: bigint, ...times: bigint[]): void {
    if (address !== 0n)
      task.write(address, longs(...times.flatMap((ns) => [ns / NS_PER_SECOND, (ns % NS_PER_SECOND) / this.nsPerUnit])));
  }
}

export const timespec = new TimeFormat(1n);
export const timeval = new TimeFormat(1000n);
