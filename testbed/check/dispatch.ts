import { cached } from '../../base/collections';
import type { Hooks } from './rule';

const HOOK_NAMES: Record<keyof Hooks, true> = {
  write: true,
  read: true,
  countRead: true,
  failedOrUnknown: true,
  changing: true,
  loading: true,
  started: true,
  measuring: true,
  stopped: true,
  changed: true,
  waiting: true,
  interrupt: true,
  query: true,
  end: true,
  exit: true,
};

type Hook = (first: unknown, second: unknown, third: unknown) => void;

/** Merges sets of hooks. A merged hook calls only the sets that define it, which keeps each step cheap. */
export function combined(all: readonly Hooks[]): Hooks {
  const byName = new Map<string, Hook[]>();
  for (const hooks of all as readonly Record<string, Hook | undefined>[])
    for (const [name, hook] of Object.entries(hooks)) if (hook) cached(byName, name, (): Hook[] => []).push(hook);
  const callAll =
    (watchers: readonly Hook[]): Hook =>
    (first, second, third) => {
      for (const watcher of watchers) watcher(first, second, third);
    };
  return Object.fromEntries([...byName].map(([name, watchers]) => [name, callAll(watchers)]));
}

const NO_HOOKS = Object.fromEntries(Object.keys(HOOK_NAMES).map((name) => [name, (): void => undefined]));

/** Fills in the hooks that no rule defines, so that the tracker can call each one. */
export const withEveryHook = (hooks: Hooks): Required<Hooks> => ({ ...NO_HOOKS, ...hooks }) as Required<Hooks>;
