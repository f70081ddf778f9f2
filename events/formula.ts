import { Ratio, rounded, toNumber } from '../base/ratio';

/** `d_ratio` is perf's division that gives 0 if the divisor is 0. */
export type Operator = '+' | '-' | '*' | '/' | 'd_ratio';

/** A run of operators of one precedence is a flat list, so that a long sum does not nest. */
export type Formula<Term> =
  | { readonly kind: 'number'; readonly value: Ratio }
  | { readonly kind: 'term'; readonly term: Term }
  | { readonly kind: 'round'; readonly value: Formula<Term>; readonly decimals: number }
  | { readonly kind: 'chain'; readonly first: Formula<Term>; readonly rest: readonly [Operator, Formula<Term>][] };

/** The same formula, with each term replaced. */
export function mapTerms<From, To>(formula: Formula<From>, replace: (term: From) => Formula<To>): Formula<To> {
  if (formula.kind === 'number') return formula;
  if (formula.kind === 'term') return replace(formula.term);
  if (formula.kind === 'round') return { ...formula, value: mapTerms(formula.value, replace) };
  return {
    kind: 'chain',
    first: mapTerms(formula.first, replace),
    rest: formula.rest.map(([operator, operand]) => [operator, mapTerms(operand, replace)]),
  };
}

export function termsOf<Term>(formula: Formula<Term>): Term[] {
  if (formula.kind === 'chain') return [formula.first, ...formula.rest.map(([, operand]) => operand)].flatMap(termsOf);
  if (formula.kind === 'round') return termsOf(formula.value);
  return formula.kind === 'term' ? [formula.term] : [];
}

const LARGEST_EXACT_TERM = 1n << 2048n;

function apply(left: Ratio, operator: Operator, right: Ratio): Ratio | undefined {
  if (operator === '/' && right.equals(0)) return undefined;
  if (operator === 'd_ratio' && right.equals(0)) return Ratio.zero;
  const result = left[({ '+': 'add', '-': 'sub', '*': 'mul', '/': 'div', d_ratio: 'div' } as const)[operator]](right);
  // A huge result is rounded to a double's precision, so that a long product cannot take minutes.
  return result.n + result.d < LARGEST_EXACT_TERM ? result : Ratio.parse(String(toNumber(result)));
}

/** The exact value, or nothing if a term has none or `/` divides by zero. */
export function evaluate<Term>(formula: Formula<Term>, valueOf: (term: Term) => Ratio | undefined): Ratio | undefined {
  if (formula.kind === 'number') return formula.value;
  if (formula.kind === 'term') return valueOf(formula.term);
  if (formula.kind === 'round') {
    const [value, scale] = [evaluate(formula.value, valueOf), 10n ** BigInt(formula.decimals)];
    return value && Ratio.of(rounded(value.mul(scale)), scale);
  }
  let result = evaluate(formula.first, valueOf);
  for (const [operator, operand] of formula.rest) {
    const value = evaluate(operand, valueOf);
    result = result && value && apply(result, operator, value);
  }
  return result;
}
