import { InputError, quote } from '../../base/input/input-error';
import { refuseDeepNesting, refuseLongText } from '../../base/input/limits';
import { Ratio } from '../../base/ratio';
import { type Formula, mapTerms, type Operator } from '../formula';
import { CONTROL_CLAUSE, FILTER_CLAUSE } from './manual-clauses';

/** An event or a metric, as written. If `sources` is set, the term is the number of boxes that count the event. */
export interface FormulaTerm {
  readonly text: string;
  readonly sources: boolean;
}

const NUMBER = /0x[0-9a-f]{1,40}(?![\w.])|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?![\w.])/iy;
/**
 * A name, then perf's `@terms@` or a manual's `[value]` or `{fields}`, then modifiers. A backslash escapes a
 * character.
 */
const REFERENCE = new RegExp(
  String.raw`(?:\w|\\.)(?:\w|\.(?!\{)|\\.)*(?:@[^@]*@\w*|\[[^\]]*\]|${CONTROL_CLAUSE})?(?::[\w.]+(?:=\w+)?)*`,
  'y',
);
const FILTER = new RegExp(FILTER_CLAUSE, 'iy');
const ON_CORE = /\(on core\)/iy;
const MOST_DECIMALS = 30;

/**
 * Recursive descent: a sum of products of operands, where an operand is a number, a term, a call or a sum in
 * parentheses.
 */
class Parser {
  private position = 0;

  constructor(private readonly text: string) {}

  parse(): Formula<FormulaTerm> {
    const formula = this.sum(0);
    if (this.peek() !== '') throw this.expected('an operator');
    return formula;
  }

  private sum(depth: number): Formula<FormulaTerm> {
    return this.chain(['+', '-'], () => this.chain(['*', '/'], () => this.filtered(this.operand(depth))));
  }

  private chain(operators: readonly Operator[], next: () => Formula<FormulaTerm>): Formula<FormulaTerm> {
    const first = next();
    const rest: [Operator, Formula<FormulaTerm>][] = [];
    for (let operator; (operator = operators.find((each) => this.take(each)));) rest.push([operator, next()]);
    return rest.length === 0 ? first : { kind: 'chain', first, rest };
  }

  private operand(depth: number): Formula<FormulaTerm> {
    refuseDeepNesting(depth);
    if (this.take('-')) {
      return {
        kind: 'chain',
        first: { kind: 'number', value: Ratio.zero },
        rest: [['-', this.filtered(this.operand(depth + 1))]],
      };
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
    const name = reference.toLowerCase();
    if (['d_ratio', 'round', 'source_count'].includes(name) && this.take('('))
      return this.closed(this.call(name, depth + 1));
    this.match(ON_CORE);
    return { kind: 'term', term: { text: reference.replace(/\\(.)/g, '$1').replaceAll('@', '/'), sources: false } };
  }

  private call(name: string, depth: number): Formula<FormulaTerm> {
    const first = this.sum(depth);
    if (name === 'source_count') {
      if (first.kind !== 'term') throw new InputError('source_count takes one event');
      return { kind: 'term', term: { ...first.term, sources: true } };
    }
    if (!this.take(',')) throw this.expected('a comma');
    if (name === 'd_ratio') return { kind: 'chain', first, rest: [['d_ratio', this.sum(depth)]] };
    const decimals = Number(this.match(/\d+/y) ?? NaN);
    if (!(decimals <= MOST_DECIMALS)) throw this.expected(`a number of decimals, up to ${MOST_DECIMALS}`);
    return { kind: 'round', value: first, decimals };
  }

  /** A filter clause after parentheses applies to every event inside them. */
  private filtered(operand: Formula<FormulaTerm>): Formula<FormulaTerm> {
    let clauses = '';
    for (let clause; (clause = this.match(FILTER)) !== undefined;) clauses += ` ${clause}`;
    return clauses === ''
      ? operand
      : mapTerms(operand, (term) => ({ kind: 'term', term: { ...term, text: term.text + clauses } }));
  }

  private closed(inner: Formula<FormulaTerm>): Formula<FormulaTerm> {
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

export function parseFormula(text: string): Formula<FormulaTerm> {
  refuseLongText('formula', text);
  return new Parser(text).parse();
}
