import { share, tap } from 'rxjs';
import { type Access, busOf, type BusQueries, perform } from './access';
import { type Bus, BusError, type CpuidResult } from './bus';
import type { Traffic } from './traffic';

export type TrafficListener = (traffic: Traffic) => void;

/** Reports a refusal. Any other error is a bad argument, which never reached the machine. */
function reportError(
  bus: Bus,
  listener: TrafficListener,
  tried: Extract<Traffic, { error?: unknown }>,
  error: unknown,
): unknown {
  if (error instanceof BusError) listener({ ...tried, timeNs: bus.clock.nowNs(), error: error.code });
  return error;
}

/** Makes one access, and then tells the listener of it. */
export function performTapped(bus: Bus, listener: TrafficListener, request: Access): bigint {
  let result: bigint;
  try {
    result = perform(bus, request);
  } catch (error) {
    throw reportError(bus, listener, request, error);
  }
  // A write's own value replaces the result. V8 is also many times faster when the spread comes last.
  listener({ timeNs: bus.clock.nowNs(), value: result, ...request });
  return result;
}

/** Wraps a bus, so that the listener hears of each access and query once it is over, and of each interrupt. */
export function tappedBus(bus: Bus, listener: TrafficListener): Bus {
  const { clock } = bus;
  const queries: BusQueries = {
    clock,
    pmi: bus.pmi?.pipe(
      tap(({ cpu }) => listener({ kind: 'pmi', timeNs: clock.nowNs(), cpu })),
      share(),
    ),
    onlineCpus() {
      const cpus = bus.onlineCpus();
      listener({ kind: 'online-cpus', timeNs: clock.nowNs(), cpus });
      return cpus;
    },
    pciFunctions() {
      const pciFunctions = bus.pciFunctions();
      listener({ kind: 'pci-functions', timeNs: clock.nowNs(), pciFunctions });
      return pciFunctions;
    },
    cpuid(cpu, leaf, subleaf = 0) {
      let result: CpuidResult;
      try {
        result = bus.cpuid(cpu, leaf, subleaf);
      } catch (error) {
        throw reportError(bus, listener, { kind: 'cpuid', cpu, leaf, subleaf }, error);
      }
      listener({ kind: 'cpuid', cpu, leaf, subleaf, timeNs: clock.nowNs(), result });
      return result;
    },
  };
  return busOf(queries, (request) => performTapped(bus, listener, request));
}
