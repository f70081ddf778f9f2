import { BusError } from '../../index';

/** Linux reports a #GP as EIO. */
export function raisesGp(access) {
  try {
    access();
    return false;
  } catch (error) {
    if (error instanceof BusError && error.code === 'EIO') return true;
    throw error;
  }
}
