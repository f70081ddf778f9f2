import type { Catalog } from '../../../../events/catalog';
import { catalogOf } from '../../../../events/catalogs';
import { cached, present } from '../../../../base/collections';
import { hex } from '../../../../base/numbers';
import type { Part } from '../../../../pmu/part';
import type { RegisterDef } from '../../../../pmu/register-def';
import { eventCountedBy, meaningsOf, someOf } from '../../hints';
import { type Rule, WARNING } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import { isUnmodelled } from '../../../../pmu/part';

/** Whether a value does something sensible in this register: it counts a listed event, or throws a global switch. */
function isValidFor(catalog: () => Catalog, { box, counter, layout }: RegisterDef, value: bigint): boolean {
  if (box && counter?.role === 'control' && !counter.fixed)
    return eventCountedBy(catalog(), box.unit, value) !== undefined;
  const { enable, freeze, unfreeze, cores } = layout.fields;
  return (
    cores !== undefined &&
    (value & ~layout.declaredMask) === 0n &&
    [enable, freeze, unfreeze].some((each) => each?.isSet(value))
  );
}

const nameOf = (meanings: readonly { part: Part; def: RegisterDef }[]): string =>
  `${present(meanings[0]).def.name} on ${someOf(meanings.filter(({ def }) => def.name === meanings[0]?.def.name).map(({ part }) => part.name))}`;

export const addressBelongsToOtherModel: Rule = {
  name: 'address-belongs-to-other-model',
  severity: 'error',
  summary: "An MSR is used as another part's PMU has it.",
  effect:
    'The access faults, or reaches a register with quite another purpose. Skylake and Skylake-SP swap the meanings of 0x700 and 0xE01.',
  fix: 'Choose the address map by CPUID before any write.',
  leniency:
    "A warning for a read, and for an access that succeeds on a real machine. The latter passes if the address is the same vendor's, since real parts have registers that the model lacks.",
  watch({ shadow, report }) {
    const { catalog, spec } = shadow.run;
    const own = spec.part;
    const othersByDef = new Map<RegisterDef, ReturnType<typeof meaningsOf>>();
    const isGlobalControl = ({ layout }: RegisterDef): boolean => layout.fields.cores !== undefined;
    return {
      failedOrUnknown(step) {
        const { transfer } = step;
        if (transfer.space !== 'msr' || shadow.map.msr(transfer.address) || (transfer.error ?? 'EIO') !== 'EIO') return;
        if (!shadow.run.isScript && isUnmodelled(own, transfer.address)) return;
        const meanings = meaningsOf(transfer.address);
        if (meanings.length === 0 || meanings.some(({ part }) => part === own)) return;
        if (!transfer.error && meanings.some(({ part }) => part.vendor === own.vendor)) return;
        const isFailedWrite = transfer.kind === 'write' && transfer.error;
        report(
          step,
          `${own.name} has no MSR ${hex(transfer.address)}; it is ${nameOf(meanings)}`,
          isFailedWrite ? {} : WARNING,
        );
      },
      write(access) {
        const { def, value, register } = access;
        if (def.space || def.scope !== 'socket' || value === 0n) return;
        const others = cached(othersByDef, def, () =>
          meaningsOf(def.address).filter(
            (other) => other.def.name !== def.name && (isGlobalControl(def) || isGlobalControl(other.def)),
          ),
        );
        if (others.length === 0 || isWriteBack(access) || isValidFor(() => catalog, def, value)) return;
        // A counter is stopped by clearing its enable bit alone.
        if (register.value === (value | (def.layout.fields.enable?.mask ?? 0n))) return;
        const meant = others.filter((other) => isValidFor(() => catalogOf(other.part), other.def, value));
        if (meant.length > 0)
          report(access, `${hex(def.address)} is ${def.name} on ${own.name}, and this is a value for ${nameOf(meant)}`);
      },
    };
  },
};
