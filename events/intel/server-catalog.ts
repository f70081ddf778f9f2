import { present } from '../../base/collections';
import type { CatalogContents } from '../catalog';
import type { CatalogFile, EventDef, MaskDef, MetricDef } from '../catalog-file';
import { serverMetrics } from './server-metrics';
import { serverModifiers, serverValues } from './server-values';
import cha from './server/cha.json';
import iioFreeRunning from './server/iio-free-running.json';
import iio from './server/iio.json';
import imc from './server/imc.json';
import irp from './server/irp.json';
import m2m from './server/m2m.json';
import m3upi from './server/m3upi.json';
import mesh from './server/mesh.json';
import pcu from './server/pcu.json';
import residency from './server/residency.json';
import ubox from './server/ubox.json';
import upi from './server/upi.json';

/** The events of one unit. Intel's lists put `prefix` before each name here, and the manual does not. */
interface BoxFile {
  readonly unit: string;
  readonly prefix: string;
  /** libpfm4's prefixes, where they differ. */
  readonly prefixes?: readonly string[];
  readonly events: readonly EventDef[];
}

/** The events that several units share. An event may list fewer `units`. Aliases apply only to `aliasUnit`. */
interface MeshFile {
  readonly units: readonly string[];
  readonly aliasUnit: string;
  readonly events: readonly (EventDef & { readonly units?: readonly string[] })[];
}

const boxFiles: readonly BoxFile[] = [ubox, pcu, cha, iio, irp, iioFreeRunning, imc, m2m, upi, m3upi];

function meshEvents({ units, aliasUnit, events }: MeshFile, unit: string): EventDef[] {
  const own = (mask: MaskDef): MaskDef => (unit === aliasUnit ? mask : { ...mask, aliases: undefined });
  return events
    .filter((event) => (event.units ?? units).includes(unit))
    .map((event) => ({ ...event, masks: present(event.masks).map(own) }));
}

function withWholeNames({ unit, prefix, prefixes = [] }: BoxFile, event: EventDef): EventDef {
  const names = [event.name, ...(event.manual ?? [])];
  const spellings = [prefix, ...prefixes, `${unit}/`].flatMap((start) => names.map((name) => start + name));
  return { ...event, name: prefix + event.name, manual: spellings.slice(1) };
}

const withMeshEvents = (file: BoxFile): CatalogFile => ({
  unit: file.unit,
  events: [...file.events, ...meshEvents(mesh, file.unit)].map((event) => withWholeNames(file, event)),
});

export const serverContents = (linuxMetrics: readonly MetricDef[]): CatalogContents => ({
  files: [...boxFiles.map(withMeshEvents), ...residency],
  metrics: [...linuxMetrics, ...serverMetrics()],
  values: serverValues(),
  modifiers: serverModifiers,
});
