import { chmodSync, linkSync, mkdirSync, readlinkSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findJournal, journalPath, LinuxHost } from '../../../driver/linux/host';
import { processStatus } from '../../../driver/linux/kernel';
import { linux } from '../../../driver/linux/system';
import { DriverError } from '../../../index';
import { mockLinux, procStat, small } from './mock-linux';

const namespace = process.platform === 'linux' ? /\d+/.exec(readlinkSync('/proc/self/ns/pid'))[0] : '0';
const busy = (pid) => new DriverError(`another pmulab run (process ${pid}) is using the counters`);

function withFolder(options?) {
  const system = mockLinux(small.zen5, options);
  const folder = join(system.run, 'pmulab');
  mkdirSync(folder, 0o755);
  const put = (name) => writeFileSync(join(folder, name), '', { mode: 0o600 });
  return { system, folder, put, names: () => system.list(folder), open: () => new LinuxHost(system) };
}

function asUser(sharedMode) {
  const rig = withFolder({ uid: 1000 });
  mkdirSync(join(rig.system.run, 'user/1000'), { recursive: true, mode: 0o700 });
  if (sharedMode) {
    mkdirSync(join(rig.system.run, 'lock'));
    chmodSync(join(rig.system.run, 'lock'), sharedMode);
  }
  return rig;
}

describe('the lock', () => {
  test('keeps a second run out until the first has closed', () => {
    const { open, names, system } = withFolder();
    const first = open();
    const files = system.openPaths;
    expect(open).toThrow(busy(process.pid));
    expect([names(), system.openPaths]).toEqual([[`lock.boot-1.${namespace}.${process.pid}.4242`], files]);
    first.close();
    open().close();
    expect(names()).toEqual([]);
  });

  test.each([
    ['has ended', `lock.boot-1.${namespace}.77.500`, undefined],
    ['is a zombie', `lock.boot-1.${namespace}.77.500`, procStat(77, 500, { state: 'Z' })],
    ['gave its number to another', `lock.boot-1.${namespace}.77.500`, procStat(77, 501)],
    ['ran in an earlier boot', `lock.boot-0.${namespace}.77.500`, procStat(77, 500)],
    ['ran in a container in an earlier boot', 'lock.boot-0.1.77.500', undefined],
  ])('of a process that %s is deleted', (_, name, stat) => {
    const { open, names, put } = withFolder({ texts: { '/proc/77/stat': stat } });
    const strangers = [`${name}.txt`, `un${name}`];
    [name, ...strangers].forEach(put);
    open().close();
    expect(names().sort()).toEqual(strangers);
  });

  test('of a live process is respected, and its journal is not applied', () => {
    const { open, put, names, system } = withFolder({ texts: { '/proc/77/stat': procStat(77, 500) } });
    [`lock.boot-1.${namespace}.77.500`, 'journal'].forEach(put);
    const pause = jest.spyOn(system, 'pause');
    expect(open).toThrow(busy(77));
    expect([names().length, pause.mock.calls]).toEqual([2, [[1 + (process.pid % 23)], [1 + (process.pid % 23)]]]);
  });

  test('from another container is respected, since its process cannot be seen', () => {
    const { open, put, folder } = withFolder();
    put('lock.boot-1.12.77.500');
    expect(open).toThrow(
      `${busy(77).message} from another container; if it has ended, delete ${folder}/lock.boot-1.12.77.500`,
    );
  });

  test('two runs that start together both step back, and then one goes on', () => {
    const { open, put, names, system, folder } = withFolder({ texts: { '/proc/77/stat': procStat(77, 500) } });
    const [rival, { list }, seen] = [`lock.boot-1.${namespace}.77.500`, system, []];
    system.list = (path) => {
      if (path === folder && list(folder).length === 1 && seen.length === 0) put(rival);
      return list(path);
    };
    system.pause = () => seen.push(list(folder)) && rmSync(join(folder, rival));
    const host = open();
    expect([seen, names().length]).toEqual([[[rival]], 1]);
    host.close();
  });

  test("root's keeps a user out, and a user's does not keep root out", () => {
    const { open, system } = asUser(0o1777);
    const users = open();
    expect(open).toThrow(busy(process.pid));
    system.uid = 0;
    const roots = open();
    users.close();
    system.uid = 1000;
    expect(open).toThrow(busy(process.pid));
    roots.close();
  });

  test('knows a process by /proc', () => {
    const status = (options) => processStatus({ text: () => procStat(9, 12, options) }, 9);
    expect([status({ foreground: 9 }), status({ foreground: 8 })]).toEqual(
      [true, false].map((isInForeground) => ({ started: '12', isInForeground })),
    );
    if (process.platform !== 'linux') return;
    // proc(5): the start time is field 22.
    expect(processStatus(linux, process.pid).started).toBe(linux.text('/proc/self/stat').split(' ')[21]);
  });
});

describe('the folder', () => {
  test('is made if need be, so that others can look and not write', () => {
    const system = mockLinux(small.zen5);
    expect(findJournal(system)).toBeUndefined();
    new LinuxHost(system).close();
    expect([journalPath(system), statSync(join(system.run, 'pmulab')).mode & 0o722]).toEqual([
      `${system.run}/pmulab/journal`,
      0o700,
    ]);
  });

  test.each([
    [0o1777, 'lock/pmulab-1000'],
    [0o755, 'user/1000/pmulab'],
    [undefined, 'user/1000/pmulab'],
  ])('of a user, with a /run/lock of mode %s, is %s', (mode, folder) => {
    const { system, open } = asUser(mode);
    system.owners[join(system.run, 'lock')] = 0;
    const host = open();
    host.bus.writeMsr(0, 0xc001_0200, 1n);
    expect(system.list(join(system.run, folder))).toContain('journal');
    host.close();
  });

  test('that cannot be made is named', () => {
    const system = mockLinux(small.zen5, { uid: 1000 });
    expect(() => new LinuxHost(system)).toThrow(
      new DriverError(`cannot create ${system.run}/user/1000/pmulab: no such file or directory`),
    );
  });

  test('that someone makes at the same moment is checked', () => {
    const { system, folder, open } = withFolder();
    const { stat } = system;
    const hideOnce = () => (system.stat = (path) => (path === folder ? void (system.stat = stat) : stat(path)));
    hideOnce();
    open().close();
    hideOnce();
    system.owners[folder] = 1001;
    expect(open).toThrow('it belongs to user 1001');
  });

  // prettier-ignore
  test.each([
    ['pmulab', 'it belongs to user 1000', (path, system) => (system.owners[path] = 1000)],
    ['pmulab', 'other users can write to it', (path) => chmodSync(path, 0o775)],
    ['pmulab', 'other users can write to it', (path) => chmodSync(path, 0o1777)],
    ['pmulab', 'it is a symbolic link', (path, { run }) => (rmSync(path, { recursive: true }), symlinkSync(run, path))],
    ['pmulab', 'it is not a folder', (path) => (rmSync(path, { recursive: true }), writeFileSync(path, ''))],
    ['', 'other users can write to it', (path) => chmodSync(path, 0o757)],
    ['', 'it belongs to user 1000', (path, system) => (system.owners[path] = 1000)],
    ['pmulab/journal', 'it belongs to user 1000', (path, system) => (system.owners[path] = 1000)],
    ['pmulab/journal', 'other users can write to it', (path) => chmodSync(path, 0o602)],
    ['pmulab/journal', 'it is a symbolic link', (path) => (rmSync(path), symlinkSync('nowhere', path))],
    ['pmulab/journal', 'it is not a file', (path) => (rmSync(path), mkdirSync(path))],
    ['pmulab/journal', 'it has a second name', (path) => linkSync(path, `${path}2`)],
  ])('/run/%s is refused when %s', (name, reason, spoil) => {
    const { system, put, open } = withFolder();
    put('journal');
    const path = join(system.run, name);
    spoil(path, system);
    for (const action of [open, () => findJournal(system)])
      expect(action).toThrow(new DriverError(`${path} cannot be trusted with a lock or a journal: ${reason}`));
  });

  test("of a user must be that user's own, not root's", () => {
    const { system, open } = asUser(0o1777);
    mkdirSync(join(system.run, 'lock/pmulab-1000'), 0o700);
    system.owners[join(system.run, 'lock/pmulab-1000')] = 0;
    expect(open).toThrow('it belongs to user 0');
  });
});
