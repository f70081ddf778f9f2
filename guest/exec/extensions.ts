import type { Rule } from './call';
import type { Extension } from '../kernel/extension';
import { opening } from './files/flags';
import type { Placeholders } from './files/placeholders';

/** An extension's system calls, as rules. */
export const extensionRules = ({ calls = {} }: Extension, placeholders: Placeholders): Rule[] =>
  Object.entries(calls).map(([number, handle]) => ({
    call: Number(number),
    serve({ task, args }) {
      const answer = handle(task, args);
      if (typeof answer !== 'object') return answer;
      return placeholders.anonymous(answer.open, answer.closeOnExec ? opening.closeOnExec : 0).passage;
    },
  }));
