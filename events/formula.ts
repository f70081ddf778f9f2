import { InputError, quote } from '../pmu/base/input-error';
import { refuseDeepNesting, refuseLongText } from '../pmu/base/limits';
import { Ratio } from '../pmu/base/ratio';

type Operator = '+' | '-' | '*' | '/';

/** A run of operators of one precedence is a flat list, so that a long sum does not nest. */
export type Formula<Term> =
  | { readonly kind: 'number'; readonly value: Ratio }
  | { readonly kind: 'term'; readonly term: Term }
  | { readonly kind: 'chain'; readonly first: Formula<Term>; readonly rest: readonly [Operator, Formula<Term>][] };

const NUMBER = /0x[0-9a-f]{1,40}(?![\w.])|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?![\w.])/iy;
/** A name, then perf's `@terms@` or the manual's `[value]`, then modifiers. A backslash escapes a character. */
const REFERENCE = /(?:\w|\\.)(?:[\w.]|\\.)*(?:@[^@]*@\w*|\[[^\]]*\])?(?::[\w.]+(?:=\w+)?)*/y;

class Parser<Term> {
  private position = 0;

  constructor(
    private readonly text: string,
    private readonly resolve: (reference: string) => Formula<Term>,
  ) {}

  parse(): Formula<Term> {
    const formula = this.sum(0);
    if (this.peek() !== '') throw this.expected('an operator');
    return formula;
  }

  private sum(depth: number): Formula<Term> {
    return this.chain(['+', '-'], () => this.chain(['*', '/'], () => this.operand(depth)));
  }

  private chain(operators: readonly Operator[], next: () => Formula<Term>): Formula<Term> {
    const first = next();
    const rest: [Operator, Formula<Term>][] = [];
    for (let operator; (operator = operators.find((each) => this.take(each)));) rest.push([operator, next()]);
    return rest.length === 0 ? first : { kind: 'chain', first, rest };
  }

  private operand(depth: number): Formula<Term> {
    refuseDeepNesting(depth);
    if (this.take('-')) {
      return { kind: 'chain', first: { kind: 'number', value: Ratio.zero }, rest: [['-', this.operand(depth + 1)]] };
    }
    if (this.take('(')) return this.closed(this.sum(depth + 1));
    const number = this.match(NUMBER);
    if (number !== undefined) {
      const value = /^0x/i.test(number) ? Ratio.of(BigInt(number)) : Ratio.parse(number);
      if (!value) throw new InputError(`the number ${quote(number)} has too many digits`);
      return { kind: 'number', value };
    }
    const reference = this.match(REFERENCE);
    if (reference === undefined) throw this.expected('a number, an event or a metric');
    if (reference.toLowerCase() === 'd_ratio' && this.take('(')) {
      const first = this.sum(depth + 1);
      if (!this.take(',')) throw this.expected('a comma');
      return this.closed({ kind: 'chain', first, rest: [['/', this.sum(depth + 1)]] });
    }
    return this.resolve(reference.replace(/\\(.)/g, '$1').replaceAll('@', '/'));
  }

  private closed(inner: Formula<Term>): Formula<Term> {
    if (!this.take(')')) throw this.expected('a closing parenthesis');
    return inner;
  }

  private peek(): string {
    while (/\s/.test(this.text.charAt(this.position))) this.position++;
    return this.text.charAt(this.position);
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.position++;
    return true;
  }

  private match(pattern: RegExp): string | undefined {
    this.peek();
    pattern.lastIndex = this.position;
    const found = pattern.exec(this.text)?.[0];
    this.position += found?.length ?? 0;
    return found;
  }

  private expected(what: string): InputError {
    const found = this.peek() === '' ? 'the end' : quote(this.peek());
    return new InputError(`column ${this.position + 1}: expected ${what}, found ${found}`);
  }
}

/** @param resolve turns each event string or name in the text into a formula */
export function parseFormula<Term>(text: string, resolve: (reference: string) => Formula<Term>): Formula<Term> {
  refuseLongText('formula', text);
  return new Parser(text, resolve).parse();
}

export function termsOf<Term>(formula: Formula<Term>): Term[] {
  if (formula.kind === 'chain') return [formula.first, ...formula.rest.map(([, operand]) => operand)].flatMap(termsOf);
  return formula.kind === 'term' ? [formula.term] : [];
}

const LARGEST_EXACT_TERM = 1n << 2048n;

function apply(left: Ratio, operator: Operator, right: Ratio): Ratio | undefined {
  if (operator === '/' && right.isZero) return undefined;
  const result = left[({ '+': 'plus', '-': 'minus', '*': 'times', '/': 'over' } as const)[operator]](right);
  const size = (result.isNegative ? -result.numerator : result.numerator) + result.denominator;
  // A runaway product goes on at a double's precision, so that it cannot take minutes.
  return size < LARGEST_EXACT_TERM ? result : Ratio.parse(String(result.toNumber()));
}

/** The exact value, or nothing if a term has none or a divisor is zero. */
export function evaluate<Term>(formula: Formula<Term>, valueOf: (term: Term) => Ratio | undefined): Ratio | undefined {
  if (formula.kind === 'number') return formula.value;
  if (formula.kind === 'term') return valueOf(formula.term);
  let result = evaluate(formula.first, valueOf);
  for (const [operator, operand] of formula.rest) {
    const value = evaluate(operand, valueOf);
    result = result && value && apply(result, operator, value);
  }
  return result;
}
