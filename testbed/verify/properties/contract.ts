import { describeError, isCrash } from '../foreign-values';
import type { Property } from './property';

/** The driver returns results of the documented form, and neither hangs nor crashes. */
export const contract: Property = {
  name: 'contract',
  check({ violation, calls }) {
    const crashed = calls.find(({ thrown }) => thrown && isCrash(thrown.error));
    return violation?.message ?? (crashed && `${crashed.kind}() crashed with ${describeError(crashed.thrown?.error)}`);
  },
};
