import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../../base/collections';
import { scan, type Scan } from './scan';

/** Changes whenever a scan would. */
const VERSION = 1;
/** A small file with nothing in it is scanned as quickly as its scan is read. */
const WORTH_KEEPING_BYTES = 256 * 1024;
/** Each build of a program leaves one. With more than these, we begin again. */
const MOST_KEPT = 1000;

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Scans each file once, and remembers the scan between runs. */
export class ScanCache {
  private readonly known = new Map<string, Scan | undefined>();

  constructor(private readonly folder: string) {}

  /** Gives nothing if the file cannot be read. */
  of(path: Buffer): Scan | undefined {
    const stats = attempt(() => statSync(path, { bigint: true }));
    if (!stats?.isFile()) return undefined;
    const identity = [VERSION, stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();
    return cached(this.known, identity, () => {
      const kept = join(
        this.folder,
        `scan-${createHash('sha256').update(identity).update(path).digest('hex').slice(0, 24)}`,
      );
      return attempt(() => JSON.parse(readFileSync(kept, 'utf8')) as Scan) ?? this.scanAndKeep(path, kept);
    });
  }

  private scanAndKeep(path: Buffer, kept: string): Scan | undefined {
    const file = attempt(() => readFileSync(path));
    const found = file && scan(file);
    if (found && (found.defs.length > 0 || file.length >= WORTH_KEEPING_BYTES))
      attempt(() => {
        const others = readdirSync(this.folder).filter((name) => name.startsWith('scan-'));
        if (others.length >= MOST_KEPT) for (const name of others) rmSync(join(this.folder, name), { force: true });
        writeFileSync(`${kept}.${process.pid}`, JSON.stringify(found));
        renameSync(`${kept}.${process.pid}`, kept);
      });
    return found;
  }
}
