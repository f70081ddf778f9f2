const ROOTS_PATH = ['/usr/local/sbin', '/usr/sbin', '/sbin'];

/** Our PATH with the sbin folders, because tools that expect root are installed there. */
export function guestPath(): string {
  const path = (process.env.PATH ?? '/usr/local/bin:/usr/bin:/bin').split(':');
  return [...path, ...ROOTS_PATH.filter((each) => !path.includes(each))].join(':');
}
