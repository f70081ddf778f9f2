import { cached, groupBy } from '../../base/collections';
import { lowBits } from '../../base/numbers';
import type { Site } from '../../pmu/register-def';
import type { DeviceKind } from '../hardware/device';
import { type Platform, sitesOf } from '../../machines/machine-spec';
import { coreMapOf } from './core-map';
import type { Dice } from '../rng';
import { everyMachine, type FaultKind, type Stage } from './fault';
import { generalCycles, watchdogSeat } from './seats';

/** What an earlier run left in a register, which holds `old`, or nothing if it left that one alone. */
type Leftover = (site: Site, old: bigint, dice: Dice) => bigint | undefined;

const sitesByKind = new WeakMap<Platform, Map<DeviceKind, Site[]>>();

/** Each device gets its leftovers when it is first touched, so a large machine pays only for what is used. */
function leave({ hardware, platform, dice }: Stage, leftover: Leftover): void {
  const byKind = cached(sitesByKind, platform, () => groupBy(sitesOf(platform), (site) => platform.deviceKind(site)));
  hardware.flaws.atPowerOn.push((device, kind, box) => {
    const own = dice.for(`${kind.name}/${box.name}`);
    for (const site of byKind.get(kind) ?? []) {
      const value = (site.box?.rank ?? box.rank) === box.rank ? leftover(site, device.get(site), own) : undefined;
      if (value !== undefined) device.plant(site, value);
    }
  });
}

const FARTHEST_FROM_WRAP = 100_000n;

function staleControl({ layout }: Site, dice: Dice): bigint {
  const { event, umask, usr, os, int } = layout.fields;
  // The low byte alone of an event code: the merge event would spoil its neighbour even so.
  const choices = [umask, usr, os, int].reduce((mask, each) => mask | (each?.mask ?? 0n), (event?.mask ?? 0n) & 0xffn);
  return dice.bits() & choices;
}

export const dirtyStart: FaultKind = {
  name: 'dirty-start',
  description: 'An earlier run left disabled controls, counts near the wrap, stale status and stale filters',
  appliesTo: everyMachine,
  inject(stage) {
    const { general, globalStatus, counterBits, filters } = stage.core;
    const ofCore = new Set(general.flatMap(({ control, count }) => [control, count]));
    leave(stage, (site, old, dice) => {
      const { counter, layout, box } = site;
      if (site === globalStatus) return old | (dice.bits() & counterBits);
      if (layout.clearedByOneMask !== 0n) return dice.bits() & layout.clearedByOneMask;
      if (filters.has(site)) return dice.bits() & layout.declaredMask;
      const isAlias = box?.unit === stage.platform.part.core && !counter?.fixed && !ofCore.has(site);
      if (!counter || !box || isAlias) return undefined;
      if (counter.role === 'control') return staleControl(site, dice);
      return lowBits(box.unit.width) - dice.between(0n, FARTHEST_FROM_WRAP);
    });
  },
};

export const leftFrozen: FaultKind = {
  name: 'left-frozen',
  description: "An earlier run left the cores' global enables clear, and every global freeze on",
  appliesTo: everyMachine,
  inject(stage) {
    const { globalControl, globalStatus, frozen, uncoreSwitch } = stage.core;
    leave(stage, (site, old) => {
      if (site === globalControl) return 0n;
      if (site === globalStatus) return old | (frozen?.mask ?? 0n);
      return site === uncoreSwitch?.site ? uncoreSwitch.off(old) : undefined;
    });
  },
};

export const watchdogResidue: FaultKind = {
  name: 'watchdog-residue',
  description: 'A watchdog that was switched off left its event and its interrupt bits behind',
  appliesTo: everyMachine,
  inject(stage) {
    const seats = [watchdogSeat(stage), generalCycles(stage, 0, true)];
    leave(stage, (site) => {
      const seat = seats.find(({ control }) => control === site);
      return seat && seat.value & ~seat.enable;
    });
  },
};

export const strayStatus: FaultKind = {
  name: 'stray-status',
  description: "The cores' global status has bits set from boot that are no overflow",
  appliesTo: (platform) => coreMapOf(platform).strayBits !== 0n,
  inject(stage) {
    const { globalStatus, strayBits } = stage.core;
    const stray = stage.dice.bits() & strayBits || strayBits;
    leave(stage, (site, old) => (site === globalStatus ? old | stray : undefined));
  },
};
