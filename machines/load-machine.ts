import { cached, present, unique } from '../base/collections';
import { type Document, objectDocument } from '../base/input/document';
import { builtIn, builtInName, findDocument } from '../base/input/fixtures';
import { at, InputError, unknownName } from '../base/input/input-error';
import { asNumberList, asText } from '../base/input/schema';
import type { Part, Vendor } from '../pmu/part';
import { parts } from '../pmu/parts';
import { amdFacts } from './amd/machine';
import { intelFacts } from './intel/machine';
import type { MachineSource } from './machine-settings';
import { type MachineFacts, MachineSpec } from './machine-spec';

/** The contents of a machine file. */
export type MachineSettings = Readonly<Record<string, unknown>>;

/** A preset's name, a machine file's path, or such a file's settings. */
export type MachineChoice = string | MachineSettings;

const builders: Record<Vendor, (part: Part, source: MachineSource) => MachineFacts> = {
  amd: amdFacts,
  intel: intelFacts,
};
const presets = new Map<string, MachineSpec>();
const ofConstants = new WeakMap<object, MachineSpec>();

/** A preset has the name of its part. */
function build(presetName: string, name: string, file: Document): MachineSpec {
  const part = present(parts.find((each) => each.name === presetName));
  const facts = builders[part.vendor](part, { preset: builtIn('machine', presetName), file });
  return new MachineSpec(name, { ...(file.value as object), extends: presetName }, facts);
}

function presetOf(file: Document): string {
  const settings = typeof file.value === 'object' && file.value !== null ? (file.value as Record<string, unknown>) : {};
  if (settings.extends === undefined) {
    const slip = Object.keys(settings).find((key) => key.startsWith('ext'));
    if (slip !== undefined)
      throw new InputError(`${file.placeOf([slip])}: ${unknownName('key', slip, ['extends']).message}`);
    throw new InputError(
      `${file.placeOf([])}: a machine file must name the preset that it extends, as in 'extends: zen5'`,
    );
  }
  return at(file.placeOf(['extends']), () => {
    builtIn('machine', asText(settings.extends));
    return present(builtInName('machine', settings.extends));
  });
}

function withOffline(file: Document, cpus: readonly number[]): Document {
  if (cpus.length === 0) return file;
  const settings = file.value as Record<string, unknown>;
  const listed =
    settings.offline === undefined ? [] : at(file.placeOf(['offline']), () => asNumberList(settings.offline));
  return { ...file, value: { ...settings, offline: unique([...listed, ...cpus]) } };
}

/** Settings that are deeply frozen cannot change, so their `MachineSpec` can be cached. */
const isConstant = (value: unknown): value is object =>
  typeof value === 'object' &&
  value !== null &&
  Object.isFrozen(value) &&
  Object.values(value).every((each) => typeof each !== 'object' || isConstant(each));

/** @param offline CPUs to take offline, in addition to those that the machine's settings list */
export function loadMachineSpec(machine: unknown, offline: readonly number[] = []): MachineSpec {
  const preset = builtInName('machine', machine);
  if (preset !== undefined) {
    const load = (): MachineSpec =>
      build(preset, preset, withOffline(objectDocument(`machine ${preset}`, {}), offline));
    return offline.length === 0 ? cached(presets, preset, load) : load();
  }
  if (typeof machine === 'string' && machine.trim().toLowerCase() === 'host')
    throw new InputError("'host' is no simulated machine; 'pmulab capture' saves this host as a machine file");
  const load = (): MachineSpec => {
    const file = findDocument('machine', machine);
    const base = presetOf(file);
    return build(base, typeof machine === 'string' ? machine : base, withOffline(file, offline));
  };
  return offline.length === 0 && isConstant(machine) ? cached(ofConstants, machine, load) : load();
}
