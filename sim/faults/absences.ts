import { refuseAbsentCpus } from '../../base/input/cpu-list';
import { parseDurationNs } from '../../base/duration';
import { InputError, quote, unknownName } from '../../base/input/input-error';
import type { Box } from '../../pmu/unit';
import { boxesOfUnit, type Platform, sitesOf } from '../../machines/machine-spec';
import type { FaultKind } from './fault';
import { afterAccess, strikeOnce } from './moments';

function parseDeparture(value: string): { cpu: number; time: string | undefined } {
  const [, cpu, time] = /^(?:cpu)?(\d{1,9})\s*(?:@(.*))?$/i.exec(value) ?? [];
  if (cpu === undefined) throw new InputError(`${quote(value)} is not CPU or CPU@TIME, such as 3@10ms`);
  return { cpu: Number(cpu), time };
}

export const cpuOffline: FaultKind = {
  name: 'cpu-offline',
  value: 'CPU[@TIME]',
  repeatable: true,
  waits: true,
  description: 'A CPU goes offline in mid-run, or with @0 is offline from the start',
  appliesTo: ({ cpus }) => cpus.length > 1,
  absentCpu(value) {
    const { cpu, time } = value === undefined ? {} : parseDeparture(value);
    return time !== undefined && parseDurationNs(time) === 0n ? cpu : undefined;
  },
  inject(stage, value) {
    if (this.absentCpu?.(value) !== undefined) return;
    const { hardware, platform, dice } = stage;
    const ids = platform.online.map(({ id }) => id);
    const { cpu, time } = value === undefined ? {} : parseDeparture(value);
    if (cpu !== undefined) refuseAbsentCpus([cpu], ids);
    const inUse = new Set<number>();
    const book = strikeOnce(stage, time, () => {
      const { offlineSince } = hardware.flaws;
      const leaving = cpu ?? dice.pick(inUse.size > 0 ? [...inUse] : ids);
      // Linux keeps the last one.
      if (offlineSince.size === ids.length - 1 || offlineSince.has(leaving)) return;
      offlineSince.set(leaving, hardware.agenda.nowTick);
      stage.strike();
    });
    afterAccess(stage, (access) => {
      if (access.space === 'msr' && access.value !== undefined) inUse.add(access.cpu);
      book();
    });
  },
};

/** The boxes of each unit outside the core that has counters to program. */
const programmableBoxes = (platform: Platform): (readonly Box[])[] =>
  platform.units
    .filter(({ unit, counters }) => unit !== platform.part.core && counters > 0)
    .map(({ unit }) => boxesOfUnit(platform, unit))
    .filter((boxes) => boxes.length > 0);

export const deadBox: FaultKind = {
  name: 'dead-box',
  value: 'BOX',
  repeatable: true,
  description: 'One box of each uncore unit ignores writes, and reads as zeros or, in PCI space, perhaps as all ones',
  appliesTo: (platform) => programmableBoxes(platform).length > 0,
  inject({ hardware, platform, dice }, value) {
    const units = programmableBoxes(platform);
    const names = units.flat().map(({ name }) => name);
    const dead =
      value === undefined
        ? units.map((boxes) => dice.pick(boxes))
        : units.flat().filter(({ name }) => [name, name.replace(/@.*/, '')].some((each) => same(each, value)));
    if (value !== undefined && dead.length === 0) throw unknownName('box', value, names);
    for (const box of dead) {
      const isPci = sitesOf(platform).some((site) => site.box?.unit === box.unit && site.space === 'pci');
      hardware.flaws.deadBoxes.set(box, isPci ? dice.pick([0n, -1n]) : 0n);
    }
  },
};

const same = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
