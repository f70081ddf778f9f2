import type { SchedulerAction } from 'rxjs';
import { NS_PER_MS } from '../../base/duration';
import type { Bus, Clock } from '../../pmu/bus/bus';
import { tappedBus } from '../../pmu/bus/tapped-bus';
import { loadMachineSpec } from '../../machines/load-machine';
import type { MachineChoice, SimulatedMachine } from '../../sim';
import { toJson } from './header';
import type { ClockMark } from './trace';
import { TraceWriter } from './trace-writer';

export interface Recording {
  /** The bus whose traffic is being written. */
  readonly bus: Bus;
  /** Ends the trace. Throws an `InputError` if not all of it could be written. */
  close(): void;
}

/** What the command line needs beyond the public interface. */
export interface CommandRecording extends Recording {
  readonly writer: TraceWriter;
}

/**
 * Starts recording a simulated machine, including other owners' accesses and the PMIs that nobody handles.
 * @param events the events that the driver is asked to count, which the checker uses later
 */
export function recordMachine(
  machine: SimulatedMachine,
  path: string,
  events?: readonly string[],
  traffic = machine.traffic,
): CommandRecording {
  const { workload = 'mixed', seed = 1 } = machine.options;
  const writer = new TraceWriter(
    path,
    {
      machine: machine.spec.settings,
      simulated: true,
      interrupts: true,
      workload: typeof workload === 'string' ? workload : toJson(workload),
      seed: String(seed),
      faults: machine.faults.texts,
      events,
    },
    machine.bus.clock,
  );
  const subscription = traffic.subscribe(writer.write);
  return {
    bus: machine.bus,
    writer,
    close() {
      subscription.unsubscribe();
      writer.close();
    },
  };
}

function markingClock(clock: Clock, mark: (mark: ClockMark) => void): Clock {
  let timers = 0;
  const nowNs = (): bigint => {
    const timeNs = clock.nowNs();
    mark({ kind: 'clock', timeNs });
    return timeNs;
  };
  return {
    nowNs,
    scheduler: {
      now: () => Number(nowNs()) / NS_PER_MS,
      schedule<T>(work: (this: SchedulerAction<T>, state: T) => void, delayMs = 0, state?: T) {
        const timer = ++timers;
        function marked(this: SchedulerAction<T>, given?: T): void {
          mark({ kind: 'timer', timeNs: clock.nowNs(), timer });
          work.call(this, given as T);
        }
        return clock.scheduler.schedule(marked, delayMs, state);
      },
    },
  };
}

/**
 * Wraps any bus. Only the accesses made through the recording's own `bus` are recorded.
 * @param machine the machine behind `bus`: a preset's name, a machine file's path, or such a file's settings
 */
export function recordBus(bus: Bus, path: string, machine: MachineChoice): CommandRecording {
  const writer = new TraceWriter(
    path,
    {
      machine: typeof machine === 'string' ? loadMachineSpec(machine).settings : machine,
      simulated: false,
      interrupts: bus.pmi !== undefined,
      faults: [],
    },
    bus.clock,
  );
  return {
    // The tap reads the unmarked clock, because its time stamps are not the driver's readings.
    bus: { ...tappedBus(bus, writer.write), clock: markingClock(bus.clock, writer.mark) },
    writer,
    close: () => writer.close(),
  };
}
