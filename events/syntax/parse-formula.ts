import { InputError, quote } from '../../base/input/input-error';
import { refuseDeepNesting, refuseLongText } from '../../base/input/limits';
import { Ratio } from '../../base/ratio';
import { type Formula, mapTerms, type Operator } from '../formula';
import { CONTROL_CLAUSE, FILTER_CLAUSE } from './manual-clauses';

/** The functions that take a name, not a value. */
const QUERIES = ['source_count', 'has_event', 'strcmp_cpuid_str'] as const;

/** An event, a metric or a `#literal` as written, and the function that is applied to that name, if there is one. */
export interface FormulaTerm {
  readonly text: string;
  readonly query?: (typeof QUERIES)[number];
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
const LITERAL = /#[\w.]+/y;
const MOST_DECIMALS = 30;

/** By rising precedence, as in perf's `util/expr.y`. Intel's files also have `<=` and `>=`, some with a space within. */
const OPERATORS = [/\|/y, /\^/y, /&/y, /[<>](?:\s*=)?/y, /[-+]/y, /[*/%]/y];

const zero = { kind: 'number', value: Ratio.zero } as const;
const unescaped = (name: string): string => name.replace(/\\(.)/g, '$1');

/** Recursive descent. An operand is a number, a term, a call or an expression in parentheses. */
class Parser {
  private position = 0;

  constructor(private readonly text: string) {}

  parse(): Formula<FormulaTerm> {
    const formula = this.expression(0);
    if (this.peek() !== '') throw this.expected('an operator');
    return formula;
  }

  private expression(depth: number): Formula<FormulaTerm> {
    const yes = this.chain(0, depth);
    if (this.match(/if\b/iy) === undefined) return yes;
    const condition = this.chain(0, depth);
    if (this.match(/else\b/iy) === undefined) throw this.expected("'else'");
    return { kind: 'if', condition, yes, no: this.expression(depth + 1) };
  }

  private chain(level: number, depth: number): Formula<FormulaTerm> {
    const operators = OPERATORS[level];
    if (!operators) return this.filtered(this.operand(depth));
    const first = this.chain(level + 1, depth);
    const rest: [Operator, Formula<FormulaTerm>][] = [];
    for (let operator; (operator = this.match(operators));)
      rest.push([operator.replace(/\s/g, '') as Operator, this.chain(level + 1, depth)]);
    return rest.length === 0 ? first : { kind: 'chain', first, rest };
  }

  private operand(depth: number): Formula<FormulaTerm> {
    refuseDeepNesting(depth);
    if (this.take('-')) {
      return {
        kind: 'chain',
        first: zero,
        rest: [['-', this.filtered(this.operand(depth + 1))]],
      };
    }
    if (this.take('(')) return this.closed(this.expression(depth + 1));
    const number = this.match(NUMBER);
    if (number !== undefined) {
      const value = /^0x/i.test(number) ? Ratio.of(BigInt(number)) : Ratio.parse(number);
      if (!value) throw new InputError(`the number ${quote(number)} has too many digits`);
      return { kind: 'number', value };
    }
    const literal = this.match(LITERAL);
    if (literal !== undefined) return { kind: 'term', term: { text: literal } };
    const reference = this.match(REFERENCE);
    if (reference === undefined) throw this.expected('a number, an event or a metric');
    const name = reference.toLowerCase();
    if (name === 'nan') return { kind: 'chain', first: zero, rest: [['/', zero]] };
    if (['d_ratio', 'min', 'max', 'round', ...QUERIES].includes(name) && this.take('('))
      return this.closed(this.call(name, depth + 1));
    this.match(ON_CORE);
    return { kind: 'term', term: { text: unescaped(reference).replaceAll('@', '/') } };
  }

  private call(name: string, depth: number): Formula<FormulaTerm> {
    const query = QUERIES.find((each) => each === name);
    if (query === 'strcmp_cpuid_str')
      return { kind: 'term', term: { text: unescaped(this.match(/[^\s)]+/y) ?? ''), query } };
    const first = this.expression(depth);
    if (query) {
      if (first.kind !== 'term' || first.term.query) throw new InputError(`${query} takes one event`);
      return { kind: 'term', term: { ...first.term, query } };
    }
    if (!this.take(',')) throw this.expected('a comma');
    if (name !== 'round') return { kind: 'chain', first, rest: [[name as Operator, this.expression(depth)]] };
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
