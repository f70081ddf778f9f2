import {
  Composer,
  CST,
  type Document as YamlDocument,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  Parser,
  visit,
} from 'yaml';
import { at, InputError, quote } from './input-error';
import { limits, refuseDeepNesting } from './limits';
import { displayName, readText } from './text-file';
import { type Document, type Path, withPath } from './document';

function* tokensOf(text: string, lines: LineCounter, placeAt: (offset: number) => string): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  const place = (): string => placeAt(parser.offset);
  // The limits are checked during parsing, because a file that is far past one would take a minute to parse.
  const checkSize = (): void => {
    const open = parser.stack.filter(CST.isCollection);
    refuseDeepNesting(open.length);
    // The parser opens an item at each comma, and the last may stay empty.
    if ((open.at(-1)?.items.length ?? 0) > limits.patternCycles + 1) {
      throw new InputError('the list is longer than the limit of 65,536 items, or cycles in a pattern');
    }
  };
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    at(place, checkSize);
  }
  yield* parser.end();
}

/** Accepts keys in any letter case, and with spaces or hyphens for underscores. Event names stay as written. */
function normaliseKeys(yaml: YamlDocument, placeAt: (offset: number) => string): void {
  visit(yaml, {
    Map(_, map, ancestors) {
      const parent = ancestors.at(-1);
      const holdsEvents = isPair(parent) && isScalar(parent.key) && parent.key.value === 'events';
      const seen = new Set<string>();
      for (const { key } of map.items) {
        const place = (): string => placeAt((isNode(key) ? key.range : map.range)?.[0] ?? 0);
        if (!isScalar(key)) throw new InputError(`${place()}: a key must be a plain name`);
        const written = String(key.value).trim();
        const name = holdsEvents ? written : written.toLowerCase().replace(/[\s-]+/g, '_');
        if (name === '__proto__') throw new InputError(`${place()}: unknown key ${quote(written)}`);
        if (seen.has(name.toLowerCase())) throw new InputError(`${place()}: the key ${quote(written)} is given twice`);
        seen.add(name.toLowerCase());
        key.value = name;
      }
    },
  });
}

const DIGITS_OF_A_DOUBLE = 15;

/** Keeps a number as text if it has more digits than a double holds, so that it is later read exactly. */
function keepLongNumbers(yaml: YamlDocument): void {
  visit(yaml, {
    Scalar(_, scalar) {
      const { value, source = '' } = scalar;
      if (typeof value === 'number' && source.length > DIGITS_OF_A_DOUBLE) scalar.value = source;
    },
  });
}

function offsetOf(root: unknown, path: Path): number {
  let [node, offset] = [root, isNode(root) ? (root.range?.[0] ?? 0) : 0];
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    node = pair ? pair.value : isSeq(node) ? node.items[Number(step)] : undefined;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

export const readDocument = (path: string): Document => parseDocument(displayName(path), readText(path));

/** Reads YAML, and so JSON too. */
export function parseDocument(name: string, text: string): Document {
  const lines = new LineCounter();
  const placeAt = (offset: number): string => {
    const { line, col } = lines.linePos(offset);
    return `${name}:${line}:${col}`;
  };
  const composer = new Composer({ uniqueKeys: false, logLevel: 'silent' });
  const [yaml, ...others] = [...composer.compose(tokensOf(text, lines, placeAt), true, text.length)];
  if (!yaml) throw new InputError(`${name}: not a YAML or JSON document`);
  const [problem] = [yaml, ...others].flatMap(({ errors, warnings }) => [...errors, ...warnings]);
  if (problem)
    throw new InputError(`${placeAt(problem.pos[0])}: not valid YAML or JSON: ${problem.message.slice(0, 200)}`);
  const second = others.find(({ contents }) => !isScalar(contents) || contents.value !== null);
  if (second) throw new InputError(`${placeAt(second.range[0])}: a second document begins here, and a file holds one`);
  normaliseKeys(yaml, placeAt);
  keepLongNumbers(yaml);
  try {
    const value: unknown = yaml.toJS();
    return { value: value ?? {}, placeOf: (keys) => withPath(placeAt(offsetOf(yaml.contents, keys)), keys) };
  } catch (error) {
    throw new InputError(`${name}: not valid YAML: ${(error as Error).message}`);
  }
}
