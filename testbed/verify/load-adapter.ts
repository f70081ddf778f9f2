import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { at, InputError } from '../../base/input/input-error';
import { errorCode, fileError } from '../../base/input/text-file';
import type { DriverAdapter } from './adapter';
import { checkedAdapter } from './check-adapter';
import { collectNodeTimers } from './trial/timeout';
import { isRecord, inspectValue } from './foreign-values';

const ONLY_BY_IMPORT = ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'];

async function moduleAt(file: string): Promise<unknown> {
  try {
    return createRequire(file)(file) as unknown;
  } catch (error) {
    if (!ONLY_BY_IMPORT.includes(errorCode(error) ?? '')) throw error;
    return import(pathToFileURL(file).href);
  }
}

function loadingError(path: string, file: string, error: unknown): InputError {
  if (!isRecord(error)) return new InputError(`${path}: it threw ${inspectValue(error)} while it was loaded`);
  const stack = String(error.stack);
  const line = stack.includes(file) ? /^:(\d+)/.exec(stack.slice(stack.indexOf(file) + file.length))?.[1] : undefined;
  const [cause] = `${String(error.name)}: ${String(error.message)}`.split('\n');
  const advice = /\.[cm]?ts$/i.test(path) ? '; compile TypeScript to JavaScript first' : '';
  return new InputError(`${path}${line === undefined ? '' : `:${line}`}: cannot be loaded: ${cause ?? ''}${advice}`);
}

/** Loads a CommonJS or ES module. The adapter is its exports, or its default export. */
export async function loadAdapter(path: string): Promise<DriverAdapter> {
  const file = resolve(path);
  try {
    if (statSync(file).isDirectory()) throw new Error('it is a folder');
  } catch (error) {
    throw fileError('read', path, error);
  }
  const caught = collectNodeTimers();
  let loaded: unknown;
  try {
    loaded = await moduleAt(file);
  } catch (error) {
    throw loadingError(path, file, error);
  } finally {
    // A timer that the module set while loading must not keep the process alive.
    for (const timer of caught()) timer.unref();
  }
  const unwrapped = (given: unknown): unknown =>
    isRecord(given) && !('start' in given) && 'default' in given ? unwrapped(given.default) : given;
  return at(path, () => checkedAdapter(unwrapped(loaded)));
}
