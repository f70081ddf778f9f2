import type { Catalog } from '../../events/catalog';
import type { Traffic } from '../../pmu/traffic';
import type { Platform } from '../../sim/platform';
import type { Finding } from './finding';
import { RegisterMap } from './register-map';

/** What the traffic ran on. A `SimulatedMachine` is one. */
export interface Subject {
  readonly platform: Platform;
  readonly catalog: Catalog;
}

export interface CheckOptions {
  /** Rules to leave out, by name. */
  readonly ignore?: readonly string[];
  /** The traffic is an excerpt, as a kernel's trace is: much came before it, and more follows. */
  readonly excerpt?: boolean;
}

/** Reads register traffic as it comes, in bounded memory, and reports what is wrong with it. */
export class Checker {
  private readonly map: RegisterMap;
  private accesses = 0;

  constructor(
    subject: Subject,
    private readonly report: (finding: Finding) => void,
    private readonly options: CheckOptions = {},
  ) {
    this.map = new RegisterMap(subject.platform);
  }

  /** @param line where it stands in its file; by default, the number of the read or write */
  push(traffic: Traffic, line?: number): void {
    if (traffic.kind !== 'read' && traffic.kind !== 'write') return;
    this.accesses++;
    if (!traffic.error || traffic.kind === 'read' || this.options.ignore?.includes('faulting-access')) return;
    this.report({
      rule: 'faulting-access',
      severity: 'error',
      line: line ?? this.accesses,
      message: `the write to ${this.map.locate(traffic)?.site.name ?? 'an unknown register'} fails with ${traffic.error}`,
      effect: 'The register keeps its value.',
      fix: 'Check the address and the value.',
    });
  }

  /** Runs the rules about what a run leaves behind. */
  end(): void {
    this.accesses = 0;
  }
}
