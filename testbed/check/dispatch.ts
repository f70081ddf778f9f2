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

/** Merges the hooks of all rules. Each merged hook calls only the rules that define it, which keeps a step cheap. */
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
