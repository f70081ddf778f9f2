import { eventCountedBy } from '../../../../events/unlisted-control';
import type { Catalog } from '../../../../events/catalog';
import { catalogOf } from '../../../../events/catalogs';
import { cached, present, someOf } from '../../../../base/collections';
import { hex } from '../../../../base/numbers';
import type { Part } from '../../../../pmu/part';
import type { RegisterDef } from '../../../../pmu/register-def';
import { bitsThat } from '../../../../pmu/roles';
import { meaningsOf } from '../../hints';
import { type Rule, WARNING } from '../../rule';
import { isWriteBack } from '../../shadow/access';

const isGlobalControl = (def: RegisterDef): boolean => bitsThat(def, ['route-pmi']) !== 0n;

/** Whether a value makes sense in this register: it counts a catalog event, or it enables or freezes the uncore. */
function isValidFor(catalog: () => Catalog, def: RegisterDef, value: bigint): boolean {
  const { box, counter, layout } = def;
  if (box && counter?.role === 'control' && !counter.fixed)
    return eventCountedBy(catalog(), box.unit, value) !== undefined;
  const gates = bitsThat(def, ['enable', 'freeze', 'unfreeze']);
  return isGlobalControl(def) && (value & ~layout.declaredMask) === 0n && (value & gates) !== 0n;
}

const nameOf = (meanings: readonly { part: Part; def: RegisterDef }[]): string =>
  `${present(meanings[0]).def.name} on ${someOf(meanings.filter(({ def }) => def.name === meanings[0]?.def.name).map(({ part }) => part.name))}`;

export const addressBelongsToOtherModel: Rule = {
  name: 'address-belongs-to-other-model',
  severity: 'error',
  summary: 'An MSR address is used with the meaning that it has on another processor.',
  effect:
    'The access faults, or reaches a register with a different purpose. For example, Skylake and Skylake-SP swap the meanings of 0x700 and 0xE01.',
  fix: "Identify the processor with CPUID before any write, and use that processor's addresses.",
  leniency:
    'A read is a warning, and so is an access that succeeds on a real machine. A successful access is not reported if the address belongs to a processor of the same vendor, because real processors have registers that the model lacks.',
  watch({ shadow, report }) {
    const { catalog, spec } = shadow.run;
    const own = spec.part;
    const othersByDef = new Map<RegisterDef, ReturnType<typeof meaningsOf>>();
    return {
      failedOrUnknown(step) {
        const { transfer } = step;
        if (transfer.space !== 'msr' || shadow.map.msr(transfer.address) || (transfer.error ?? 'EIO') !== 'EIO') return;
        if (spec.unmodelledAt(transfer.address)) return;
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
        // A write that only clears the enable bit stops a counter, and is valid here.
        if (register.value === (value | (def.layout.fields.enable?.mask ?? 0n))) return;
        const meant = others.filter((other) => isValidFor(() => catalogOf(other.part), other.def, value));
        if (meant.length > 0)
          report(access, `${hex(def.address)} is ${def.name} on ${own.name}, and this is a value for ${nameOf(meant)}`);
      },
    };
  },
};
