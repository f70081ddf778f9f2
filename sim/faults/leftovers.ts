import { lowBits } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import { coreMapOf } from './core-map';
import type { Rng } from '../rng';
import { everyMachine, type FaultKind, type FaultContext } from './fault';
import { generalCycles, watchdogSeat } from './seats';

/** What an earlier run left in a register, which holds `old`, or nothing if it left that one alone. */
type Leftover = (register: RegisterDef, old: bigint, rng: Rng) => bigint | undefined;

/** Each device gets its leftovers when it is first touched, so a large machine pays only for what is used. */
function leave({ hardware, rng }: FaultContext, leftover: Leftover): void {
  const byKind = hardware.model.registersByKind();
  hardware.hooks.atPowerOn.push((device, kind, box) => {
    const own = rng.for(`${kind.name}/${box.name}`);
    for (const register of byKind.get(kind) ?? []) {
      const value =
        (register.box?.rank ?? box.rank) === box.rank ? leftover(register, device.get(register), own) : undefined;
      if (value !== undefined) device.plant(register, value);
    }
  });
}

const FARTHEST_FROM_WRAP = 100_000n;

function staleControl({ layout }: RegisterDef, rng: Rng): bigint {
  const { event, umask, usr, os, int } = layout.fields;
  // The low byte alone of an event code: the merge event would spoil its neighbour even so.
  const choices = [umask, usr, os, int].reduce((mask, each) => mask | (each?.mask ?? 0n), (event?.mask ?? 0n) & 0xffn);
  return rng.bits() & choices;
}

export const dirtyStart: FaultKind = {
  name: 'dirty-start',
  description: 'An earlier run left disabled controls, counts near the wrap, stale status and stale filters',
  appliesTo: everyMachine,
  inject(stage) {
    const { general, globalStatus, counterBits, filters } = stage.core;
    const ofCore = new Set(general.flatMap(({ control, count }) => [control, count]));
    leave(stage, (register, old, rng) => {
      const { counter, layout, box } = register;
      if (register === globalStatus) return old | (rng.bits() & counterBits);
      if (layout.clearedByOneMask !== 0n) return rng.bits() & layout.clearedByOneMask;
      if (filters.has(register)) return rng.bits() & layout.declaredMask;
      const isAlias = box?.unit === stage.spec.part.core && !counter?.fixed && !ofCore.has(register);
      if (!counter || !box || isAlias) return undefined;
      if (counter.role === 'control') return staleControl(register, rng);
      return lowBits(box.unit.width) - rng.between(0n, FARTHEST_FROM_WRAP);
    });
  },
};

export const leftFrozen: FaultKind = {
  name: 'left-frozen',
  description: "An earlier run left the cores' global enables clear, and every global freeze on",
  appliesTo: everyMachine,
  inject(stage) {
    const { globalControl, globalStatus, frozen, uncoreSwitch } = stage.core;
    leave(stage, (register, old) => {
      if (register === globalControl) return 0n;
      if (register === globalStatus) return old | (frozen?.mask ?? 0n);
      return register === uncoreSwitch?.def ? uncoreSwitch.off(old) : undefined;
    });
  },
};

export const watchdogResidue: FaultKind = {
  name: 'watchdog-residue',
  description: 'A watchdog that was switched off left its event and its interrupt bits behind',
  appliesTo: everyMachine,
  inject(stage) {
    const seats = [watchdogSeat(stage), generalCycles(stage, 0, true)];
    leave(stage, (register) => {
      const seat = seats.find(({ control }) => control === register);
      return seat && seat.value & ~seat.enable;
    });
  },
};

export const strayStatus: FaultKind = {
  name: 'stray-status',
  description: "The cores' global status has bits set from boot that are no overflow",
  appliesTo: (spec) => coreMapOf(spec).strayBits !== 0n,
  inject(stage) {
    const { globalStatus, strayBits } = stage.core;
    const stray = stage.rng.bits() & strayBits || strayBits;
    leave(stage, (register, old) => (register === globalStatus ? old | stray : undefined));
  },
};
