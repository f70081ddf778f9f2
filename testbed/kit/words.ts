export const withCommas = (value: bigint | number): string => value.toLocaleString('en-US');
