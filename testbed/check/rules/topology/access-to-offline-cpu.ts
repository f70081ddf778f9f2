import { noteIf, type Rule } from '../../rule';
import type { RegisterAccess } from '../../shadow/state';

export const accessToOfflineCpu: Rule = {
  name: 'access-to-offline-cpu',
  severity: 'error',
  summary: 'An access goes to a CPU that is absent or offline.',
  effect: 'The access fails. Any CPU can be offline, including CPU 0.',
  fix: 'Ask which CPUs are online, and reach a shared register through any online CPU of its domain.',
  leniency:
    'It is a note if the CPU went offline during the run, so that the software could not know. It is also a note if the access succeeds because the real machine is larger than its description.',
  watch({ shadow, report }) {
    let online: ReadonlySet<number> | undefined;
    let hasNotedUnknownCpu = false;
    const noteUnknownCpu = (access: RegisterAccess): void => {
      if (hasNotedUnknownCpu || access.transfer.error || shadow.isModelled(access.cpu)) return;
      hasNotedUnknownCpu = true;
      report(
        access,
        `the machine's description has no CPU ${access.cpu.id} online, so the registers that it shares with other CPUs are not checked`,
        {
          severity: 'note',
          effect: 'The access succeeds, so the real machine differs from its description.',
          fix: "Give --machine a file that describes it, such as 'pmulab capture' writes.",
        },
      );
    };
    return {
      query(query) {
        if (query.kind === 'online-cpus') online = new Set(query.cpus);
      },
      write: noteUnknownCpu,
      failedOrUnknown(step) {
        const { transfer } = step;
        if (!('cpu' in transfer) || (transfer.error !== 'ENOENT' && transfer.error !== 'ENXIO')) return;
        const isKnown = !shadow.map.isOnline(transfer.cpu) || online?.has(transfer.cpu) === false;
        const state = isKnown ? 'is absent or offline' : 'has gone offline';
        report(step, `CPU ${transfer.cpu} ${state}`, noteIf(!isKnown && !shadow.run.isScript));
      },
    };
  },
};
