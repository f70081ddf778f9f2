// What Intel's lists lack for the uncore of Ice Lake-SP and Sapphire Rapids: Linux's names, and the free-running counters.
import { range } from '../../base/collections';
import { hex } from '../../base/numbers';
import { asIcelake } from '../../pmu/intel/icelake/layout';
import { freeRunningMasks as masks, IIO_PORTS } from '../../pmu/intel/icelake/units';
import { FIXED_EVENT, type Uncore } from '../../pmu/intel/uncore';
import type { CatalogContents } from '../catalog';
import type { EventDef, MaskDef } from '../catalog-file';

/** The generated list fills in these masks' encodings. */
const alsoNamed = (name: string, aliases: Readonly<Record<string, string>>): EventDef => ({
  name,
  masks: Object.entries(aliases).map(([mask, alias]) => ({ name: mask, aliases: [`uncore_imc/${alias}`] })),
});

function freeRunning(unit: string, name: string, linuxName: string, umask: number, description: string): EventDef {
  return { name, aliases: [`${unit}/${linuxName}`], code: hex(FIXED_EVENT), umask: hex(umask), description };
}

const bandwidth = (unit: string, direction: 'in' | 'out', first: number, who: string): EventDef => ({
  name: `UNC_IIO_BANDWIDTH_${direction.toUpperCase()}`,
  code: hex(FIXED_EVENT),
  description: `Data that ${who}, in units of 32 bytes`,
  masks: range(IIO_PORTS).map((port): MaskDef => ({
    name: `PART${port}_FREERUN`,
    aliases: [`${unit}/bw_${direction}_port${port}`],
    umask: hex(first + port),
  })),
});

const NO_OUTBOUND = 'neither Linux nor LIKWID gives an address for this counter on Ice Lake';

export function icelakeContents(uncore: Uncore): Omit<CatalogContents, 'metrics'> {
  const { named, tableTypes } = asIcelake(uncore);
  const isSapphireRapids = tableTypes !== undefined;
  const [iio, imc] = [named.iioFreeRunning.name, named.imcFreeRunning.name];
  const outbound = bandwidth(iio, 'out', masks.iio.outbound, 'devices read');
  const ofController = (linuxName: string, umask: number, description: string): EventDef =>
    freeRunning(imc, `UNC_M_${linuxName.toUpperCase()}_FREERUN`, linuxName, umask, description);
  return {
    files: [
      {
        unit: named.imc.name,
        events: [
          alsoNamed('UNC_M_CAS_COUNT', { RD: 'cas_count_read', WR: 'cas_count_write' }),
          alsoNamed(isSapphireRapids ? 'UNC_M_HCLOCKTICKS' : 'UNC_M_CLOCKTICKS', { '': 'clockticks' }),
        ],
      },
      {
        unit: iio,
        events: [
          freeRunning(iio, 'UNC_IIO_CLOCKTICKS_FREERUN', 'ioclk', masks.clock, "Cycles of the stack's clock"),
          bandwidth(iio, 'in', masks.iio.inbound, 'devices wrote'),
          ...(isSapphireRapids ? [outbound] : []),
        ],
      },
      {
        unit: imc,
        events: [
          freeRunning(imc, 'UNC_M_CLOCKTICKS_FREERUN', 'dclk', masks.clock, 'Cycles of the memory clock'),
          ...(isSapphireRapids
            ? [
                ofController('rpq_cycles', masks.imc.read, 'Cycles in which a read is queued'),
                ofController('wpq_cycles', masks.imc.write, 'Cycles in which a write is queued'),
              ]
            : [
                ofController('read', masks.imc.read, 'Lines read from DRAM'),
                ofController('write', masks.imc.write, 'Lines written to DRAM'),
                ofController('ddrt_read', masks.imc.persistentRead, 'Lines read from persistent memory'),
                ofController('ddrt_write', masks.imc.persistentWrite, 'Lines written to persistent memory'),
              ]),
        ],
      },
    ],
    unusable: new Map(
      isSapphireRapids
        ? []
        : outbound.masks?.map(({ name }) => [`${outbound.name}.${name}`.toLowerCase(), NO_OUTBOUND]),
    ),
  };
}
