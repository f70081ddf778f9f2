/**
 * MSRs that a real processor has and the model does not simulate. The model stores what is written to them, and nothing
 * else happens. An MSR that the part also declares as a register is simulated as usual.
 */
export interface UnmodelledMsrs {
  /** What the MSRs are for, such as `the uncore counters`. */
  readonly feature: string;
  /** Addresses and inclusive ranges in hex, such as `391 700-703`. */
  readonly addresses: string;
  /** The CPUID models that have the MSRs. The default is all the models of the part. */
  readonly models?: readonly number[];
  /** Whether they are uncore counters, of which a socket has one copy. Otherwise each thread has a copy. */
  readonly isUncore?: boolean;
}

export const hasAddress = ({ addresses }: Pick<UnmodelledMsrs, 'addresses'>, address: number): boolean =>
  addresses.split(' ').some((span) => {
    const [first = NaN, last = first] = span.split('-').map((digits) => parseInt(digits, 16));
    return address >= first && address <= last;
  });
