export const withCommas = (value: number | bigint): string => value.toLocaleString('en-US');

export const hex = (value: bigint): string => `0x${value.toString(16)}`;

export const counted = (count: number, noun: string): string => `${withCommas(count)} ${noun}${count === 1 ? '' : 's'}`;

const TIME_UNITS = [
  [1e9, 's'],
  [1e6, 'ms'],
  [1e3, 'µs'],
  [1, 'ns'],
] as const;

/** With as many digits as tell it from a time that is `stepNs` away. */
export function formatTime(ns: number, stepNs = 1): string {
  const [size, unit] = TIME_UNITS.find(([each]) => ns >= each) ?? [1, ns === 0 ? '' : 'ns'];
  const decimals = Math.min(Math.log10(size), Math.max(0, Math.ceil(Math.log10(size / stepNs))));
  return `${(ns / size).toLocaleString('en-US', { maximumFractionDigits: decimals })} ${unit}`.trim();
}

/** `4.5 G`, for an axis or a legend. */
export function formatAmount(value: number): string {
  const power = value < 1000 ? 0 : Math.min(6, Math.floor(Math.log10(value) / 3));
  return `${Number((value / 1000 ** power).toPrecision(4))} ${' kMGTPE'.charAt(power)}`.trim();
}
