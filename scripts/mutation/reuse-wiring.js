const { resolve } = require('node:path');

const isFile = (choice) => typeof choice === 'string' && choice.includes('/');
const textOf = (value) => JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `${each}n` : each));

/** Building a machine takes most of a short test's time, so each machine reuses the wiring of the first of its kind. */
function reuseWiring() {
  const sim = require(resolve('sim/simulated-machine.ts'));
  const firsts = new Map();
  sim.SimulatedMachine = class extends sim.SimulatedMachine {
    constructor(choice, options = {}) {
      const key = textOf([choice, options.workload, options.eventsFiles]);
      super(choice, options, firsts.get(key));
      if (!firsts.has(key) && !isFile(choice) && !isFile(options.workload)) firsts.set(key, this);
    }
  };
  sim.createMachine = (choice, options) => new sim.SimulatedMachine(choice, options);
}

module.exports = { reuseWiring };
