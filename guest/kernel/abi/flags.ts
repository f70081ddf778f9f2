// Linux's values on x86-64 that Node's `fs.constants` lacks.

export const openFlags = { accessMode: 0o3, closeOnExec: 0o2000000, pathOnly: 0o10000000 } as const;

export const atFlags = { workingDirectory: -100, noFollow: 0x100, follow: 0x400 } as const;

export const mmapFlags = { read: 1, write: 2, execute: 4, shared: 1, isPrivate: 2, anonymous: 0x20 } as const;

export const PAGE_BYTES = 4096;
/** PATH_MAX, which includes the terminating zero. */
export const PATH_BYTES = 4096;
