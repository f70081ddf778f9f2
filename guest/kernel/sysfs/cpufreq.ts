import { Errno } from '../abi/errno';
import { lines, type LiveFile, type MachineFiles } from '../machine-files';

const GOVERNORS = ['performance', 'powersave', 'userspace'];

/** The cpufreq policy of one CPU. The simulated clock has one speed, so setting a governor or a limit has no effect. */
export function frequencyPolicy(cpu: number, khz: number): MachineFiles {
  let governor = 'performance';
  const limit: LiveFile = {
    read: () => `${khz}\n`,
    write(text) {
      if (!/^\d+\s*$/.test(text)) throw new Errno('EINVAL');
    },
  };
  return [
    ...lines({
      affected_cpus: cpu,
      related_cpus: cpu,
      cpuinfo_min_freq: khz,
      cpuinfo_max_freq: khz,
      cpuinfo_cur_freq: khz,
      cpuinfo_transition_latency: 0,
      scaling_cur_freq: khz,
      scaling_driver: 'acpi-cpufreq',
      scaling_available_frequencies: `${khz} `,
      scaling_available_governors: `${GOVERNORS.join(' ')} `,
    }),
    ['scaling_min_freq', limit],
    ['scaling_max_freq', limit],
    ['scaling_setspeed', limit],
    [
      'scaling_governor',
      {
        read: () => `${governor}\n`,
        write(text) {
          if (!GOVERNORS.includes(text.trim())) throw new Errno('EINVAL');
          governor = text.trim();
        },
      },
    ],
  ];
}
