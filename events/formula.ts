import { numeratorOf, Ratio, rounded, toNumber } from '../base/ratio';

const isTrue = (value: Ratio): boolean => !value.equals(0);
const truth = (holds: boolean): Ratio => (holds ? Ratio.one : Ratio.zero);
const whole = (value: Ratio): bigint => numeratorOf(value) / value.d;

/** As in perf, `&`, `|` and `^` are logical, `%` takes the whole parts, and `d_ratio` gives 0 if the divisor is 0. */
export type Operator =
  '+' | '-' | '*' | '/' | '%' | '<' | '>' | '<=' | '>=' | '&' | '|' | '^' | 'd_ratio' | 'min' | 'max';

const operations: Record<Operator, (a: Ratio, b: Ratio) => Ratio | undefined> = {
  '+': (a, b) => a.add(b),
  '-': (a, b) => a.sub(b),
  '*': (a, b) => a.mul(b),
  '/': (a, b) => (isTrue(b) ? a.div(b) : undefined),
  '%': (a, b) => (whole(b) === 0n ? undefined : Ratio.of(whole(a) % whole(b))),
  '<': (a, b) => truth(a.lt(b)),
  '>': (a, b) => truth(a.gt(b)),
  '<=': (a, b) => truth(a.lte(b)),
  '>=': (a, b) => truth(a.gte(b)),
  '&': (a, b) => truth(isTrue(a) && isTrue(b)),
  '|': (a, b) => truth(isTrue(a) || isTrue(b)),
  '^': (a, b) => truth(isTrue(a) !== isTrue(b)),
  d_ratio: (a, b) => (isTrue(b) ? a.div(b) : Ratio.zero),
  min: (a, b) => (b.lt(a) ? b : a),
  max: (a, b) => (b.gt(a) ? b : a),
};

/** A run of operators of one precedence is a flat list, so that a long sum does not nest. */
export type Formula<Term> =
  | { readonly kind: 'number'; readonly value: Ratio }
  | { readonly kind: 'term'; readonly term: Term }
  | { readonly kind: 'round'; readonly value: Formula<Term>; readonly decimals: number }
  | { readonly kind: 'if'; readonly condition: Formula<Term>; readonly yes: Formula<Term>; readonly no: Formula<Term> }
  | { readonly kind: 'chain'; readonly first: Formula<Term>; readonly rest: readonly [Operator, Formula<Term>][] };

/** The same formula, with each term replaced. If a condition becomes a constant, only its branch is looked at. */
export function mapTerms<From, To>(formula: Formula<From>, replace: (term: From) => Formula<To>): Formula<To> {
  if (formula.kind === 'number') return formula;
  if (formula.kind === 'term') return replace(formula.term);
  if (formula.kind === 'round') return { ...formula, value: mapTerms(formula.value, replace) };
  if (formula.kind === 'if') {
    const condition = mapTerms(formula.condition, replace);
    const value = evaluate(condition, () => undefined);
    if (value) return mapTerms(isTrue(value) ? formula.yes : formula.no, replace);
    return { kind: 'if', condition, yes: mapTerms(formula.yes, replace), no: mapTerms(formula.no, replace) };
  }
  return {
    kind: 'chain',
    first: mapTerms(formula.first, replace),
    rest: formula.rest.map(([operator, operand]) => [operator, mapTerms(operand, replace)]),
  };
}

export function termsOf<Term>(formula: Formula<Term>): Term[] {
  if (formula.kind === 'chain') return [formula.first, ...formula.rest.map(([, operand]) => operand)].flatMap(termsOf);
  if (formula.kind === 'if') return [formula.condition, formula.yes, formula.no].flatMap(termsOf);
  if (formula.kind === 'round') return termsOf(formula.value);
  return formula.kind === 'term' ? [formula.term] : [];
}

const LARGEST_EXACT_TERM = 1n << 2048n;

function apply(left: Ratio, operator: Operator, right: Ratio): Ratio | undefined {
  const result = operations[operator](left, right);
  if (!result) return undefined;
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
  if (formula.kind === 'if') {
    const condition = evaluate(formula.condition, valueOf);
    return condition && evaluate(isTrue(condition) ? formula.yes : formula.no, valueOf);
  }
  let result = evaluate(formula.first, valueOf);
  for (const [operator, operand] of formula.rest) {
    const value = evaluate(operand, valueOf);
    result = result && value && apply(result, operator, value);
  }
  return result;
}
