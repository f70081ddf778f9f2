export const wrapped = (now, last) => BigInt.asUintN(48, now - last);

/** Less than the 220 s in which 255 events a cycle at 5 GHz wrap 48 bits. */
const POLL_MS = 100_000;

/**
 * A sound driver for one event on one CPU, around a function that programs it and gives a reader for each counter.
 * The other keys replace a part of it, so that a bug can go in.
 */
export function smallDriver({
  supports,
  program,
  gain = wrapped,
  pollMs = POLL_MS,
  restores = true,
  rollsBack = true,
  afterRead = undefined,
}) {
  return {
    supports: { faults: [], maxCpus: 1, ...supports },
    start(bus, { cpus: [cpu] }) {
      const undo = [];
      const change = (read, write, value) => {
        const old = read();
        write(typeof value === 'function' ? value(old) : value);
        undo.unshift(() => write(old));
      };
      const restore = () => undo.splice(0).forEach((step) => step());
      const tools = {
        bus,
        cpu,
        set: (address, value) =>
          change(
            () => bus.readMsr(cpu, address),
            (bits) => bus.writeMsr(cpu, address, bits),
            value,
          ),
        setPci: (name, offset, value) =>
          change(
            () => bus.readPci(name, offset),
            (bits) => bus.writePci(name, offset, bits),
            value,
          ),
        msr: (address) => () => bus.readMsr(cpu, address),
      };
      let counters;
      try {
        counters = program(tools).map((read) => ({ read, last: read() }));
      } catch (error) {
        if (rollsBack) restore();
        throw error;
      }
      let total = 0n;
      const collect = () => {
        for (const counter of counters) {
          const now = counter.read();
          total += gain(now, counter.last);
          counter.last = now;
        }
        return [total];
      };
      const timer = bus.clock.scheduler.schedule(function () {
        collect();
        this.schedule(undefined, pollMs);
      }, pollMs);
      return {
        read() {
          const totals = collect();
          afterRead?.(tools);
          return totals;
        },
        stop() {
          timer.unsubscribe();
          const totals = collect();
          if (restores) restore();
          return totals;
        },
      };
    },
  };
}

/** Instructions on Zen 5's counter 0. */
export const zen5Instructions = (changes = {}) =>
  smallDriver({
    program: ({ set, msr }) => (set(0xc0010200, 0x4300c0n), [msr(0xc0010201)]),
    ...changes,
    supports: { machines: ['zen5'], events: ['instructions'], ...changes['supports'] },
  });
