import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The vendors' manuals and event lists, which are not ours to ship. */
export const sharedFolder = join(__dirname, '../../../shared');

export const readShared = (path) => readFileSync(join(sharedFolder, path), 'utf8');

/** A test that cross-checks against that folder. Without it, the test is reported as skipped. */
export const crossCheck = existsSync(sharedFolder)
  ? test
  : (name, body) => test.skip(`${name} (skipped: no ../shared folder)`, body);
