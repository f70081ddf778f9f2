import type { MarkKind, TargetData } from '../report-data';

export const withCommas = (value: number | bigint): string => value.toLocaleString('en-US');

export const hex = (value: bigint): string => `0x${value.toString(16)}`;

export const markNames: Record<MarkKind, string> = {
  pmi: 'PMI',
  overflow: 'overflow',
  freeze: 'freeze',
  unfreeze: 'unfreeze',
  gap: 'lost events',
};

export const registerName = ({ register, address, shift }: TargetData): string =>
  (register || address) + (shift ? ' high' : '');

const TIME_UNITS = [
  [1e9, 's'],
  [1e6, 'ms'],
  [1e3, 'µs'],
  [1, 'ns'],
] as const;

/** Formats a time with enough digits to tell it from one that is `stepNs` away. */
export function formatTime(ns: number, stepNs = 1): string {
  const [size, unit] = TIME_UNITS.find(([each]) => ns >= each) ?? [1, ns === 0 ? '' : 'ns'];
  const decimals = Math.min(Math.log10(size), Math.max(0, Math.ceil(Math.log10(size / stepNs))));
  return `${(ns / size).toLocaleString('en-US', { maximumFractionDigits: decimals })} ${unit}`.trim();
}

/** Reads a time such as `1.5 ms`, and gives nanoseconds. */
export function parseTime(text: string): number | undefined {
  const [, number, name] = /^([\d.]+) ?(\D+)$/.exec(text.replace(/[uμ]s$/, 'µs')) ?? [];
  const ns = Math.round(Number(number) * (TIME_UNITS.find(([, unit]) => unit === name)?.[0] ?? NaN));
  return Number.isNaN(ns) ? undefined : ns;
}

/** `4.5 G`, for an axis or a legend. */
export function formatAmount(value: number): string {
  const power = value < 1000 ? 0 : Math.min(6, Math.floor(Math.log10(value) / 3));
  return `${Number((value / 1000 ** power).toPrecision(4))} ${' kMGTPE'.charAt(power)}`.trim();
}
