import { refuseDeepNesting } from '../../base/input/limits';

/**
 * Splits at the commas that are outside brackets and outside a pair of `delimiter` characters, as in `cpu/a,b/`.
 * Unbalanced text stays in one piece, so that the parser of the item reports the error.
 */
export function splitList(text: string, delimiter: '/' | '@'): string[] {
  const items: string[] = [];
  let start = 0;
  let depth = 0;
  let isDelimited = false;
  for (let index = 0; index < text.length; index++) {
    const character = text.charAt(index);
    // The slash before a breakpoint's length, as in `mem:0x1000/8`, has no partner.
    if (character === '/' && /mem:\w+$/.test(text.slice(Math.max(start, index - 24), index))) continue;
    if (character === delimiter) isDelimited = !isDelimited;
    else if (isDelimited) continue;
    else if ('{(['.includes(character)) refuseDeepNesting(++depth);
    else if ('})]'.includes(character)) depth--;
    else if (character === ',' && depth <= 0) {
      items.push(text.slice(start, index));
      start = index + 1;
    }
  }
  return [...items, text.slice(start)].map((item) => item.trim()).filter(Boolean);
}
