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

/** One set of hooks that calls, at each moment, only those of `all` that watch it. */
export function combined(all: readonly Hooks[]): Required<Hooks> {
  const entries = Object.keys(HOOK_NAMES).map((hookName): [string, Hook] => {
    const watchers = all.flatMap((hooks) => (hooks as Record<string, Hook | undefined>)[hookName] ?? []);
    return [
      hookName,
      (first, second, third) => {
        for (const watcher of watchers) watcher(first, second, third);
      },
    ];
  });
  return Object.fromEntries(entries) as unknown as Required<Hooks>;
}
