import { sumOf } from '../../../base/collections';
import type { Coverage, DriverCall, Trial } from '../trial/trial';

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

/** The least and the most that an event's boxes can truly have counted for a result of this call. */
export function trueRange(
  trial: Trial,
  call: DriverCall,
  event: string,
  boxes: readonly string[],
): [least: bigint, most: bigint] {
  const ofCall = coverageOf(trial, call, event);
  const within = (side: keyof Coverage): bigint =>
    sumOf(boxes.map((box) => trial.truth.during(event, box, (call.observed?.coverage(event, box) ?? ofCall)[side])));
  return [within('inner'), within('outer')];
}
