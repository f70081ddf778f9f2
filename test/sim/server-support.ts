import { createMachine } from '../../index';

export const server = (settings = {}) => ({ extends: 'skylake-sp', ...settings });
export const small = server({ cores: 4 });

/** Runs a workload, and gives a function for an event's true count: in one socket, one box, or the whole machine. */
export function run(workload, settings = small, span = '1s') {
  const machine = createMachine(settings, { workload });
  machine.advance(span);
  const cores = settings.cores ?? 24;
  return (event, where = undefined) => {
    const place = typeof where === 'number' ? { cpus: [where * cores] } : where ? { box: where } : {};
    return Number(machine.trueCount(event, place));
  };
}

export const total = (values) => values.reduce((sum, value) => sum + value, 0);
