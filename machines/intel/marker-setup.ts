import { range } from '../../base/collections';
import type { IntelPart } from '../../pmu/intel/design';
import { pciName } from '../../pmu/pci';
import { platformRegisterDefs } from '../../pmu/platform-registers';
import { intelFunction, pciClasses } from '../pci-function';
import { bridgeSetup } from './client-setup';
import type { UncoreSetup } from './uncore-setup';

const USUAL_WINDOW_BASE = 0xfed1_0000n;

/** Firmware gives each socket an equal range of PCI buses, and puts the socket's uncore on the last of them. */
const uncoreBus = (socket: number, sockets: number): number => Math.floor((256 * (socket + 1)) / sockets) - 1;

/** The marker device of a part whose uncore is not modelled. Some tools do not start unless they find it. */
export function markerSetup({ markerDevice: marker, platformRegisters }: IntelPart, sockets: number): UncoreSetup {
  if (!marker) return {};
  if ('hostBridge' in marker)
    return bridgeSetup(marker.hostBridge, USUAL_WINDOW_BASE, platformRegisterDefs(platformRegisters));
  return {
    pci: new Map(
      range(sockets).map((socket) => [
        pciName(0, uncoreBus(socket, sockets), marker),
        { ...intelFunction(marker.id, pciClasses.counters), socket },
      ]),
    ),
  };
}
