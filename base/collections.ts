export function range(count: number): number[] {
  const numbers = [];
  for (let number = 0; number < count; number++) numbers.push(number);
  return numbers;
}

export const unique = <T>(items: Iterable<T>): T[] => [...new Set(items)];

export const sumOf = (values: readonly bigint[]): bigint => values.reduce((total, value) => total + value, 0n);

/** Gets the entry for `key`, and makes it if there is none yet. */
export function cached<K, V>(
  cache: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => V,
): V {
  let value = cache.get(key);
  if (value === undefined) cache.set(key, (value = make()));
  return value;
}

const MOST_MEMOIZED = 8192;

/** Caches a function's results. A full cache is emptied, because the keys are users' text and may never repeat. */
export function memoize<V extends object | null>(compute: (key: string) => V): (key: string) => V {
  const cache = new Map<string, V>();
  return (key) => {
    let value = cache.get(key);
    if (value !== undefined) return value;
    if (cache.size === MOST_MEMOIZED) cache.clear();
    cache.set(key, (value = compute(key)));
    return value;
  };
}

export function lazy<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) cached(groups, keyOf(item), (): T[] => []).push(item);
  return groups;
}

/** Asserts that a value exists. A failure here is a bug in pmulab, not bad input. */
export function present<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('pmulab: a value that must exist is missing');
  return value;
}

/** Lists at most three different names: `a, b, c and others`. */
export function someOf(names: readonly string[]): string {
  const all = unique(names);
  return all.slice(0, 3).join(', ') + (all.length > 3 ? ' and others' : '');
}
