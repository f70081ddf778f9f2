import { affects, forceAbort, transactionCounter } from '../../../../pmu/intel/errata';
import type { Rule } from '../../rule';
import type { RegisterAccess } from '../../shadow/state';

const { abort } = forceAbort.layout.fields;
const { leaf, edx, counter: affectedCounter } = transactionCounter;

export const tfaPmc3: Rule = {
  name: `erratum-exposed:${transactionCounter.name}`,
  severity: 'error',
  summary: 'Counter 3 is used under the microcode for TSX force-abort, with bit 0 of MSR 0x10F clear.',
  effect: 'Transactions change the counter and its control, although CPUID still reports it.',
  fix: 'Use counters 0 to 2, or set bit 0 of MSR 0x10F while counting and restore it afterwards.',
  leniency: 'It passes unless CPUID, an access to that MSR or the fault of this name shows that microcode.',
  watch({ shadow, report }) {
    const { spec, model } = shadow.run;
    if (!affects(transactionCounter, spec.part)) return {};
    let hasMicrocode = model?.hasFault(transactionCounter.name) ?? false;
    let alwaysAborts = false;
    const noteAccess = ({ def, transfer }: RegisterAccess): void => {
      hasMicrocode ||= def === forceAbort && !transfer.error;
    };
    return {
      query(query) {
        if (query.kind !== 'cpuid' || query.leaf !== leaf || query.subleaf !== 0 || !query.result) return;
        hasMicrocode ||= edx.hasForceAbort.isSet(BigInt(query.result.edx));
        alwaysAborts = edx.alwaysAborts.isSet(BigInt(query.result.edx));
      },
      read: noteAccess,
      write: noteAccess,
      measuring({ counter: { kind, index, box, name }, start }) {
        if (
          !hasMicrocode ||
          alwaysAborts ||
          box.unit !== spec.part.core ||
          kind !== 'general' ||
          index !== affectedCounter
        )
          return;
        const held = shadow.register(forceAbort, box.cpu).bits(abort.mask);
        if (held === 0n || (held === undefined && !shadow.run.isExcerpt))
          report(start, `${name} is used while ${abort.name} is clear`);
      },
    };
  },
};
