import fc from 'fast-check';
import type { DriverAdapter, Supports } from './adapter';
import { Scenarios } from './arbitraries/scenarios';
import { timeoutMsOf } from './campaign';
import { checkedAdapter } from './check-adapter';
import { failureOf } from './failure';
import { runCase, caseRunner, runSteps } from './run-case';
import type { Scenario } from './scenario';
import { type Narrowing, scopeOf } from './scope';

/** Complete counting scenarios, with their own shrinking. */
export const scenarios = (supports: Supports = {}, narrowing: Narrowing = {}): fc.Arbitrary<Scenario> =>
  new Scenarios(scopeOf({ supports }, narrowing));

/** All the properties as one, for `fc.assert`. Its error holds the failure message and the register script. */
export function driverProperty(driver: DriverAdapter, narrowing: Narrowing = {}): fc.IPropertyWithHooks<[Scenario]> {
  const adapter = checkedAdapter(driver);
  const run = caseRunner(adapter, timeoutMsOf());
  return fc.property(new Scenarios(scopeOf(adapter, narrowing)), (scenario) => {
    const result = runSteps(runCase(scenario, narrowing.faults), run);
    if (!result.violated) return;
    const { property, message, script } = failureOf(result, 1, adapter);
    throw new Error(`${property}: ${message}\n\n${script}`);
  });
}
