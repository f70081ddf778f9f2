import { present } from '../../base/collections';
import { lowBits } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import { withShut } from '../../pmu/roles';
import type { Rng } from '../rng';
import { everyMachine, type FaultKind, type FaultContext } from './fault';
import { countingCycles, watchdogSetup } from './counter-setup';

/** What an earlier run left in a register, which holds `old`, or nothing if it left that one alone. */
type StaleValue = (register: RegisterDef, old: bigint, rng: Rng) => bigint | undefined;

/** Each device gets its leftovers when it is first touched, so a large machine pays only for what is used. */
function setAtPowerOn({ hardware, rng }: FaultContext, staleValue: StaleValue): void {
  const byKind = hardware.model.registersByKind();
  hardware.hooks.atPowerOn.push((device, kind, box) => {
    const own = rng.for(`${kind.name}/${box.name}`);
    for (const register of byKind.get(kind) ?? []) {
      const value =
        (register.box?.rank ?? box.rank) === box.rank ? staleValue(register, device.get(register), own) : undefined;
      if (value !== undefined) device.initialise(register, value);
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
  inject(context) {
    const { globalStatus, globalControl } = context.roles;
    setAtPowerOn(context, (register, old, rng) => {
      const { counter, layout, box } = register;
      if (register === globalStatus) return old | (rng.bits() & globalControl.layout.declaredMask);
      if (layout.clearedByOneMask !== 0n) return rng.bits() & layout.clearedByOneMask;
      if (register.filter) return rng.bits() & layout.declaredMask;
      if (!counter || !box || register.aliasOf) return undefined;
      if (counter.role === 'control') return staleControl(register, rng);
      return lowBits(box.unit.width) - rng.between(0n, FARTHEST_FROM_WRAP);
    });
  },
};

export const leftFrozen: FaultKind = {
  name: 'left-frozen',
  description: "An earlier run left the cores' global enables clear, and every global freeze on",
  appliesTo: everyMachine,
  inject(context) {
    const { globalControl, globalStatus, socketGate } = context.roles;
    setAtPowerOn(context, (register, old) => {
      if (register === globalControl) return 0n;
      if (register === globalStatus) return old | register.layout.freezeMask;
      return register === socketGate?.def ? withShut(old, socketGate) : undefined;
    });
  },
};

export const watchdogResidue: FaultKind = {
  name: 'watchdog-residue',
  description: 'A watchdog that was switched off left its event and its interrupt bits behind',
  appliesTo: everyMachine,
  inject(context) {
    const setups = [watchdogSetup(context), countingCycles(context, present(context.roles.core.counters[0]), true)];
    setAtPowerOn(context, (register) => {
      const setup = setups.find(({ control }) => control.def === register);
      return setup && setup.value & ~setup.enable;
    });
  },
};

export const strayStatus: FaultKind = {
  name: 'stray-status',
  description: "The cores' global status has bits set from boot that are no overflow",
  appliesTo: (spec) => spec.roles.globalStatus.strayBits !== undefined,
  inject(context) {
    const { globalStatus } = context.roles;
    const strayBits = present(globalStatus.strayBits);
    const stray = context.rng.bits() & strayBits || strayBits;
    setAtPowerOn(context, (register, old) => (register === globalStatus ? old | stray : undefined));
  },
};
