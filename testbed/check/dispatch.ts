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
  const entries = Object.keys(HOOK_NAMES).flatMap((name): [string, Hook][] => {
    const watchers = all.flatMap((hooks) => (hooks as Record<string, Hook | undefined>)[name] ?? []);
    const callAll: Hook = (first, second, third) => {
      for (const watcher of watchers) watcher(first, second, third);
    };
    return watchers.length > 0 ? [[name, callAll]] : [];
  });
  return Object.fromEntries(entries);
}

const NO_HOOKS = Object.fromEntries(Object.keys(HOOK_NAMES).map((name) => [name, (): void => undefined]));

/** Fills in the hooks that no rule defines, so that the tracker can call each one. */
export const withEveryHook = (hooks: Hooks): Required<Hooks> => ({ ...NO_HOOKS, ...hooks }) as Required<Hooks>;
