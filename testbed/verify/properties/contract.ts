import { describeError, isCrash } from '../trial/results';
import type { Property } from './property';

/** The driver returns what the adapter says, and neither hangs nor crashes. */
export const contract: Property = {
  name: 'contract',
  check({ violation: breach, calls }) {
    const crashed = calls.find(({ thrown }) => thrown && isCrash(thrown.error));
    return breach ?? (crashed && `${crashed.kind}() crashed with ${describeError(crashed.thrown?.error)}`);
  },
};
