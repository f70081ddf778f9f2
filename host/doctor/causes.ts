import { FaultingRegister, NoPmuError, SilentFailure } from '../../driver';
import { HostBusError, type RefusalCause, type System, TooManyFilesError } from '../../driver/linux';
import { UnusableBoxError } from './availability';
import { ALLOW_WRITES, becomeRoot, END_LOCKDOWN, type Obstacle, PASS_PMU_THROUGH } from './obstacles';

type Cause = RefusalCause | 'open-files' | 'hypervisor' | 'firmware' | 'access';

/** msr-safe takes each write for a whole list, and `tee` would split a long one into several. */
export const INSTALL_ALLOWLIST = 'sudo dd of=/dev/cpu/msr_allowlist bs=128K iflag=fullblock';

const fixes = (system: System): Record<Cause, string> => ({
  allowlist: `pmulab allowlist --machine host --any-state -e EVENTS | ${INSTALL_ALLOWLIST}`,
  'allow-writes': ALLOW_WRITES,
  koffi: 'npm install koffi',
  lockdown: END_LOCKDOWN,
  memory: "add 'iomem=relaxed' to the kernel's command line, and reboot",
  module: 'sudo modprobe msr',
  'pci-space': "take 'pci=nommconf' off the kernel's command line, and reboot",
  permissions: becomeRoot(system),
  'open-files': 'ulimit -n "$(ulimit -Hn)"',
  hypervisor: PASS_PMU_THROUGH,
  firmware: "look in the firmware's settings for hidden or disabled counters, or count the other boxes one by one",
  access: 'sudo dmesg | tail  # may say more',
});

function causeOf(error: Error): Cause {
  if (error instanceof TooManyFilesError) return 'open-files';
  if (error instanceof NoPmuError) return 'hypervisor';
  if (error instanceof SilentFailure) return error.isDead ? 'firmware' : 'allowlist';
  if (error instanceof UnusableBoxError || error instanceof FaultingRegister) return 'firmware';
  return (error instanceof HostBusError ? error.refusalCause : undefined) ?? 'access';
}

export function obstacleFor(system: System, error: Error): Obstacle {
  const name = causeOf(error);
  return { name, blocks: true, message: error.message, fix: fixes(system)[name] };
}
