export const BLOCK = /^```(\w+)\n([^]*?)^```$/gm;

/** Applies a `diff` block, which must fit in exactly one place. */
export function patched(source, diff) {
  const without = (sign) => diff.replace(new RegExp(`^\\${sign}.*\n`, 'gm'), '').replace(/^./gm, '');
  expect(source.split(without('+'))).toHaveLength(2);
  return source.replace(without('+'), () => without('-'));
}
