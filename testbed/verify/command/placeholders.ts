// The placeholders in a program's command: which it has, the scenarios that they can express, and their values.
import { NS_PER_MS, NS_PER_SECOND } from '../../../base/duration';
import { InputError } from '../../../base/input/input-error';
import { larger, smaller } from '../../../base/numbers';
import { type Scenario, totalNs } from '../scenario';
import type { CampaignScope, Placeholders } from '../scope';
import { machineFor } from '../trial/run-trial';

/** After a dollar sign, braces are a shell's variable. */
const PLACEHOLDER = /(?<!\$)\{(seconds|ms|cpus|events)\}/g;
const NEAR_MISS = /(?<!\$)\{(sec(?:ond)?s?|ms|cpus?|events?|duration)\}/gi;

export function placeholdersIn(command: readonly string[]): Placeholders {
  const found = (pattern: RegExp): string[] => command.flatMap((word) => word.match(pattern) ?? []);
  const used = found(PLACEHOLDER);
  const mistyped = found(NEAR_MISS).find((each) => !used.includes(each));
  if (mistyped) throw new InputError(`${mistyped} is no placeholder; write {seconds}, {ms}, {cpus} or {events}`);
  return {
    unitNs: used.includes('{seconds}') ? NS_PER_SECOND : used.includes('{ms}') ? BigInt(NS_PER_MS) : undefined,
    hasCpus: used.includes('{cpus}'),
    hasEvents: used.includes('{events}'),
  };
}

/** The nearest scenario that a program's command can ask for. An adapter's scenario is returned as it is. */
export function fitted(scenario: Scenario, { placeholders, supports, longestNs }: CampaignScope): Scenario {
  if (!placeholders) return scenario;
  const { unitNs, hasCpus, hasEvents } = placeholders;
  const { request, operations } = scenario;
  const units = unitNs && smaller(larger((totalNs(operations) + unitNs - 1n) / unitNs, 1n), longestNs / unitNs);
  return {
    ...scenario,
    headStartNs: 0n,
    request: {
      events: hasEvents ? request.events : (supports.events ?? []),
      cpus: hasCpus ? request.cpus : [...machineFor(scenario).registers.onlineCpus()],
    },
    operations: units ? [{ kind: 'advance', ns: units * unitNs }] : [],
  };
}

/** The command that runs a fitted scenario. */
export function commandFor(command: readonly string[], { request, operations }: Scenario): string[] {
  const ns = totalNs(operations);
  const values: Record<string, unknown> = {
    seconds: ns / NS_PER_SECOND,
    ms: ns / BigInt(NS_PER_MS),
    cpus: request.cpus.join(),
    events: request.events.join(),
  };
  return command.map((word) => word.replace(PLACEHOLDER, (_, name: string) => String(values[name])));
}
