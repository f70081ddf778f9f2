/** How far a register or a counter is shared, from the narrowest to the widest. */
export const scopes = ['thread', 'core', 'complex', 'socket'] as const;
export type Scope = (typeof scopes)[number];

/** One logical CPU. */
export interface Cpu {
  /** Linux's number. */
  readonly id: number;
  readonly apicId: number;
  readonly socket: number;
  /** The cores that share a cache: its number in the socket. */
  readonly complex: number;
  /** Its number in the socket. */
  readonly core: number;
  /** Its number in the core. */
  readonly thread: number;
}

/** A number that two CPUs share exactly when they share a domain of this scope. It sorts as the domains do. */
export function domainOf(cpu: Cpu, scope: Scope): number {
  if (scope === 'thread') return cpu.id;
  return cpu.socket * 2 ** 16 + (scope === 'socket' ? 0 : cpu[scope]);
}

export const widerScope = (a: Scope, b: Scope): Scope => (scopes.indexOf(a) >= scopes.indexOf(b) ? a : b);
