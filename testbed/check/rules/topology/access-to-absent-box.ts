import { hex } from '../../../../base/numbers';
import { meaningsOf } from '../../hints';
import { NOTE, type Rule, WARNING } from '../../rule';
import type { RegisterAccess, ShadowCounter, TraceStep } from '../../shadow/state';

export const accessToAbsentBox: Rule = {
  name: 'access-to-absent-box',
  severity: 'error',
  summary:
    'The software uses a counter or a box that this machine lacks, although other machines with the same processor design have it.',
  effect: 'The access faults. A box that is fused off or has nothing attached accepts the access, but counts nothing.',
  fix: 'Take the number of boxes and counters from CPUID, the capability registers and the PCI IDs, never from the model name.',
  leniency:
    'It is a warning if the box accepts the access, or if a read faults. It is a note if a PCI read fails, as it does in a bus scan, or if the access succeeds because the real machine is larger than its description.',
  watch({ shadow, report }) {
    const { spec, isScript } = shadow.run;
    const reportOn = ({ box }: ShadowCounter, access: RegisterAccess): void => {
      if (box.isAbsent)
        report(access, `${box.name} of socket ${box.cpu.socket} is fused off, or has nothing attached`, WARNING);
    };
    function lacking({ transfer }: TraceStep): string | undefined {
      switch (transfer.space) {
        case 'pci':
          return shadow.map.pciFunction(transfer.pciFunction) ? undefined : `PCI function ${transfer.pciFunction}`;
        case 'rdpmc':
          return transfer.error === 'EIO' ? `counter with the RDPMC index ${hex(transfer.index)}` : undefined;
        case 'msr':
          return (transfer.error ?? 'EIO') === 'EIO' && !spec.unmodelledAt(transfer.address)
            ? meaningsOf(transfer.address).find(({ part }) => part === spec.part)?.def.name
            : undefined;
        case 'mmio':
          return undefined;
      }
    }
    return {
      started: ({ counter, start }) => reportOn(counter, start),
      countRead(counter, access) {
        if (!counter.lastEnabled) reportOn(counter, access);
      },
      failedOrUnknown(step) {
        const what = 'def' in step ? undefined : lacking(step);
        const { kind, error, space } = step.transfer;
        const isScan = space === 'pci' && kind === 'read' && !isScript;
        if (what === undefined || (isScan && !error)) return;
        report(step, `this machine has no ${what}`, !error || isScan ? NOTE : kind === 'read' ? WARNING : {});
      },
    };
  },
};
