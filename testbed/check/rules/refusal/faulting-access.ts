import { refusesWrite } from '../../../../pmu/register';
import { placeOf } from '../../describe';
import type { Rule } from '../../rule';

export const faultingAccess: Rule = {
  name: 'faulting-access',
  severity: 'error',
  summary: 'An access fails, and no other rule says why.',
  effect: 'A write changes nothing, and a read gives no value. In a kernel, an unguarded #GP is an oops.',
  fix: "Check the address against 'pmulab list registers', and the permissions with 'pmulab doctor'.",
  leniency:
    'A warning for a read. A note if the access is a valid one that the system refuses, as under lockdown, unless it is in a script, which cannot handle that.',
  watch: ({ shadow, report, isBlamed }) => ({
    stray(step) {
      const { transfer } = step;
      const { error, kind, space } = transfer;
      if (!error || isBlamed(step) || ((error === 'ENOENT' || error === 'ENXIO') && space !== 'mmio')) return;
      const { isScript, isExcerpt, platform } = shadow.setting;
      const site = 'site' in step ? step.site : undefined;
      const isRefused = error === 'EPERM' || error === 'EACCES';
      const isInvalid = site
        ? (kind === 'write' && refusesWrite(site.layout, transfer.value ?? 0n)) || (isExcerpt && !isRefused)
        : space === 'mmio' || (space !== 'pci' && !isRefused);
      const why =
        isRefused && site
          ? ': the system does not permit it'
          : !site && isInvalid
            ? `: ${platform.name} has no register there`
            : '';
      // The kernel probes for MSRs of every kind, and expects some to fault.
      const isProbe = isExcerpt && !site && kind === 'read';
      const severity =
        isScript || (isInvalid && !isProbe) ? (kind === 'read' && !isScript ? 'warning' : 'error') : 'note';
      report(step, `the ${kind} of ${site?.name ?? placeOf(transfer)} fails with ${error}${why}`, { severity });
    },
  }),
};
