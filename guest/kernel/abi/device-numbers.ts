/** The major numbers of /dev/mem, the miscellaneous devices, /dev/cpu/N/msr and /dev/cpu/N/cpuid. */
export const deviceNumbers = { memory: 1, misc: 10, msr: 202, cpuid: 203 } as const;

export const splitDevice = (device: number): [major: number, minor: number] => [
  (device >> 8) & 0xfff,
  (device & 0xff) | ((device >>> 12) & ~0xff),
];
