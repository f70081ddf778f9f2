import { cached } from '../../../../base/collections';
import { SimulatedMachine } from '../../../../sim';
import { Errno } from '../../../../guest/kernel/abi/errno';
import { perfSubsystem } from '../../../../guest/kernel/perf/subsystem';

// The numbers of linux/perf_event.h, restated.
export const [HARDWARE, SOFTWARE, CACHE, RAW] = [0, 1, 3, 4];
export const [ENABLED, RUNNING, ID, GROUP, LOST] = [1, 2, 4, 8, 16];
export const IOC = { enable: 0x2400, disable: 0x2401, refresh: 0x2402, reset: 0x2403, id: 0x80082407 };
Object.assign(IOC, { period: 0x40082404, setOutput: 0x2405, pauseOutput: 0x40042409 });
const FLAGS = {
  ...{ disabled: 0, inherit: 1, pinned: 2, exclusive: 3, exclude_user: 4, exclude_kernel: 5, exclude_hv: 6, freq: 10 },
  ...{ enable_on_exec: 12, precise: 15, exclude_host: 19, exclude_guest: 20, inherit_thread: 35, remove_on_exec: 36 },
  ...{ exclude_idle: 7, mmap: 8, comm: 9, inherit_stat: 11, task: 13, watermark: 14, mmap_data: 17, sample_id_all: 18 },
  ...{ mmap2: 23, use_clockid: 25, write_backward: 27, namespaces: 28, build_id: 34, sigtrap: 37, reserved: 63 },
};

export const cycles = { type: HARDWARE, config: 0 };
export const instructions = { type: HARDWARE, config: 1 };
export const branches = { type: HARDWARE, config: 4 };
export const taskClock = { type: SOFTWARE, config: 1 };
export const raw = (config, more = {}) => ({ type: RAW, config, ...more });

/** On `skylake`, at 4 GHz: 4,000 cycles, 8,000 instructions and 2,000 branches in a microsecond. */
export const workload = { ipc: 2, branches: { share: '25%', mispredicted: '1%' }, loads: '30%', stores: '10%' };

function attrBytes({ type, config = 0, config1 = 0, size = 128, period = 0, format = ENABLED | RUNNING, ...rest }) {
  const { sample = 0, wakeup = 0, regs = 0, stack = 0, clock = 0, frames = 0, branches = 0, ...flags } = rest;
  const bytes = Buffer.alloc(256);
  bytes.writeUInt32LE(type, 0);
  bytes.writeUInt32LE(size, 4);
  const set = Object.entries(flags).reduce((bits, [name, on]) => bits | (BigInt(on) << BigInt(FLAGS[name])), 0n);
  for (const [offset, value] of [
    [8, config],
    [16, period],
    [24, sample],
    [32, format],
    [40, set],
    [48, wakeup],
    [56, config1],
    [72, branches],
    [80, regs],
    [88, stack + clock * 2 ** 32],
    [108, frames],
  ])
    bytes.writeBigUInt64LE(BigInt(value), offset);
  return bytes;
}

export function errorOf(action) {
  try {
    action();
    return 'none';
  } catch (error) {
    if (error instanceof Errno) return error.code;
    throw error;
  }
}

function flatten(entries, prefix, into) {
  for (const [path, file] of entries) {
    if (file.directory) flatten(file.directory(), `${prefix}${path}/`, into);
    else into.set(prefix + path, file);
  }
  return into;
}

const originals = new Map();

/** The perf subsystem in this process, with made-up tasks in the place of a program's. */
export function host(machineChoice = 'skylake', { paranoid, ...options } = {}) {
  const machine = cached(
    originals,
    JSON.stringify([machineChoice, options.workload]),
    () => new SimulatedMachine(machineChoice, { workload: options.workload ?? workload }),
  ).twin({ faults: options.faults });
  const [tasks, descriptors, signals] = [new Map(), [], []];
  const subsystem = perfSubsystem(
    {
      machine,
      task: (tid) => tasks.get(tid),
      fileAt: (_, descriptor) => descriptors[descriptor],
      isHostTask: (tid) => tid === 1,
      runningOn: (cpu) => ({ task: [...tasks.values()].findLast((task) => task.cpu === cpu) }),
      clockNs: () => machine.registers.clock.nowNs(),
      wake: () => undefined,
      signalOwner: (file, reason) => signals.push([descriptors.indexOf(file), reason]),
      spend: (ns) => machine.advance({ ns }),
    },
    { paranoid },
  );
  const files = flatten(subsystem.files, '', new Map());
  let lastTid = 99;

  function start(parent, { thread = false, affinity = parent?.affinity ?? machine.registers.onlineCpus() } = {}) {
    const tid = ++lastTid;
    const task = {
      ...{ tid, pid: thread ? parent.pid : tid, affinity, cpu: affinity[0], memory: Buffer.alloc(256) },
      isRunning: true,
      read: (address, bytes) => task.memory.subarray(Number(address), Number(address) + bytes),
      write: (address, data) => task.memory.set(data, Number(address)),
      readSome: (address, bytes) => task.read(address, bytes),
      stoppedAt: { rip: 0x40_1000n + BigInt(tid) },
      registers: () => ({ get: (name) => task.stoppedAt[name] ?? 0n }),
      name: () => `task ${tid}`,
      signal: (info) => signals.push([tid, info]),
      moveTo(cpu) {
        task.cpu = cpu;
        subsystem.moved(task);
      },
    };
    tasks.set(tid, task);
    subsystem.started(task, parent);
    return task;
  }
  const main = start(undefined);
  const call = (name, task, args) =>
    subsystem.calls[name](
      task,
      [0, 1, 2, 3, 4, 5].map((index) => BigInt.asUintN(64, BigInt(args[index] ?? 0))),
    );

  /** Without a `pid`, an event with a `cpu` is that CPU's, and any other is the caller's. */
  function open(attr, { cpu = -1, pid = cpu < 0 ? 0 : -1, group, flags = 0, caller = main } = {}) {
    caller.memory = Buffer.isBuffer(attr) ? attr : attrBytes(attr);
    const { open: file } = call('perf_event_open', caller, [0, pid, cpu, group?.descriptor ?? -1, flags]);
    const descriptor = descriptors.push(file) - 1;
    const read = (bytes = 1024) =>
      [...new BigUint64Array(Uint8Array.from(file.read(caller, bytes)).buffer)].map(Number);
    return {
      descriptor,
      file,
      read,
      count: () => read()[0],
      ioctl: (request, argument = 0) => file.ioctl(caller, request, BigInt(argument)),
      map(mapping = {}) {
        const page = Buffer.alloc(mapping.bytes ?? 4096);
        const memory = {
          read: (offset, bytes) => page.subarray(offset, offset + bytes),
          write: (offset, data) => page.set(data, offset),
        };
        file.mmap(caller, { bytes: 4096, offset: 0n, shared: true, writable: false, ...mapping }, memory);
        return page;
      },
      close() {
        descriptors[descriptor] = undefined;
        file.release();
      },
    };
  }

  const text = (path) => (files.get(path)?.read?.() ?? files.get(path))?.trimEnd();
  return {
    ...{ machine, subsystem, files, main, start, open, text, attrBytes, signals },
    typeOf: (pmu) => Number(text(`/sys/devices/${pmu}/type`)),
    sleep: (span) => machine.advance(span),
    prctl: (option) => call('prctl', main, [option]),
    end(task) {
      subsystem.ended(task);
      tasks.delete(task.tid);
    },
  };
}
