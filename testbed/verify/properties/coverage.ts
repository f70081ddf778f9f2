import type { TimeSpan } from '../trial/spans';
import type { DriverCall, Trial } from '../trial/trial';

/**
 * The time that a result covers. A counter starts at an unknown moment within one call, and is read at an unknown
 * moment within another. `inner` excludes both calls and `outer` includes them. They differ only if accesses take time.
 */
export interface Coverage {
  readonly inner: readonly TimeSpan[];
  readonly outer: readonly TimeSpan[];
}

export function coverageOf({ calls }: Trial, reading: DriverCall, event: string): Coverage {
  const pairs: [opened: DriverCall, closed: DriverCall][] = [];
  let opened: DriverCall | undefined;
  for (const call of calls.slice(0, calls.indexOf(reading))) {
    if (call.kind === 'lap' && reading.kind === 'lap') {
      pairs.length = 0;
      opened &&= call;
    }
    if (!call.events.includes(event)) continue;
    if (opened) pairs.push([opened, call]);
    opened = call.kind === 'remove' ? undefined : call;
  }
  if (opened) pairs.push([opened, reading]);
  return {
    inner: pairs.map(([from, to]) => ({ fromNs: from.toNs, toNs: to.fromNs })).filter((s) => s.toNs > s.fromNs),
    outer: pairs.map(([from, to]) => ({ fromNs: from.fromNs, toNs: to.toNs })),
  };
}
