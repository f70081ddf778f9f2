export const ONES = 0xffff_ffff_ffff_ffffn;
export const upTo = (count) => Array.from({ length: count }, (_, index) => index);
export const sum = (values) => values.reduce((total, value) => total + value, 0n);
