import { refusesWrite } from '../../../../pmu/layout';
import { placeOf } from '../../describe';
import type { RegisterAccess, TraceStep } from '../../shadow/state';
import type { Rule } from '../../rule';
import type { RunInfo } from '../../shadow/shadow';

/** Whether the software could have known that the access would fail. */
function causeOf(step: TraceStep | RegisterAccess, { spec, isExcerpt }: RunInfo): { isMistake: boolean; why?: string } {
  const { transfer } = step;
  const isRefused = transfer.error === 'EPERM' || transfer.error === 'EACCES';
  if (isRefused && (transfer.space !== 'mmio' || 'def' in step))
    return { isMistake: false, why: 'the system does not permit it' };
  // In a real machine's log, EIO always means a #GP. In a simulated run, a fault may have injected it.
  if ('def' in step)
    return {
      isMistake: isExcerpt || (transfer.kind === 'write' && refusesWrite(step.def.layout, transfer.value ?? 0n)),
    };
  if (transfer.space === 'pci' || (transfer.space === 'mmio' && spec.map.windowAt(transfer.address)))
    return { isMistake: false };
  if (transfer.space === 'msr' && spec.unmodelledAt(transfer.address))
    return { isMistake: false, why: 'the register is not modelled, so the cause is unknown' };
  // The kernel probes for MSRs of every kind, and expects some to fault.
  const isKernels = isExcerpt || (transfer.space === 'msr' && transfer.origin?.function !== undefined);
  return { isMistake: !isKernels || transfer.kind === 'write', why: `${spec.part.name} has no register there` };
}

export const faultingAccess: Rule = {
  name: 'faulting-access',
  severity: 'error',
  summary: 'An access fails, and no other rule explains why.',
  effect:
    'A failed write changes nothing, and a failed read returns no value. In a kernel, an unguarded general-protection fault (#GP) is an oops.',
  fix: "Check the address against 'pmulab list registers', and the permissions with 'pmulab doctor'.",
  leniency:
    'A failed read is a warning. It is a note if the system refuses a valid access, as it does under lockdown, if the access goes to a register that is not modelled, or if a kernel reads an MSR to learn whether it exists. In a script it is always an error, because a script cannot handle a failure.',
  watch: ({ shadow, report, hasFinding }) => ({
    failedOrUnknown(step) {
      const { transfer } = step;
      const { error, kind, space } = transfer;
      // Other rules report a missing CPU or device.
      if (!error || hasFinding(step) || ((error === 'ENOENT' || error === 'ENXIO') && space !== 'mmio')) return;
      const { isMistake, why = '' } = causeOf(step, shadow.run);
      const severity = shadow.run.isScript ? 'error' : !isMistake ? 'note' : kind === 'read' ? 'warning' : 'error';
      const what = 'def' in step ? step.def.name : placeOf(transfer);
      report(step, `the ${kind} of ${what} fails with ${error}${why && `: ${why}`}`, { severity });
    },
  }),
};
