import type { Particulars, RuleContext } from './rule';
import type { Access } from './shadow/register';

/** Findings that are held back, one for each key, since what the software does next may clear it. */
export class Suspicions<Key> {
  private readonly held = new Map<Key, { at: Access; message: () => string; particulars: Particulars | undefined }>();

  constructor(private readonly report: RuleContext['report']) {}

  /** The first one for a key stands. */
  raise(key: Key, at: Access, message: () => string, particulars?: Particulars): void {
    if (!this.held.has(key)) this.held.set(key, { at, message, particulars });
  }

  drop(key: Key): void {
    this.held.delete(key);
  }

  confirm(key: Key): void {
    const found = this.held.get(key);
    this.held.delete(key);
    if (found) this.report(found.at, found.message(), found.particulars);
  }

  /** Confirms those that still hold, and drops the rest. */
  close(stillHolds: (key: Key) => boolean = () => true): void {
    if (this.held.size === 0) return;
    for (const key of this.held.keys()) if (stillHolds(key)) this.confirm(key);
    this.held.clear();
  }
}
