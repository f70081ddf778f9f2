import { intelDeviceId } from '../../../driver/intel/uncore-map';
import { range } from '../../../pmu/base/collections';
import type { Bus } from '../../../pmu/bus';
import { busMapFunction, MOST_NODES, NODE_BITS, uboxFunction } from '../../../pmu/intel/server-discovery';
import { MOST_STACKS } from '../../../pmu/intel/server-uncore';
import { parsePciName, pciName } from '../../../pmu/pci';

export interface ServerSocket {
  readonly socket: number;
  readonly node: number;
  readonly segment: number;
  readonly buses: readonly (number | undefined)[];
}

export function serverSockets(bus: Bus): ServerSocket[] {
  const functions = new Set(bus.pciFunctions());
  return [...functions].flatMap((name) => {
    const at = parsePciName(name);
    if (
      !at ||
      name !== pciName(at.segment, at.bus, uboxFunction) ||
      intelDeviceId(bus, functions, name) !== uboxFunction.id
    )
      return [];
    const node = Number(bus.readPci(name, uboxFunction.nodeId)) % MOST_NODES;
    const map = Number(bus.readPci(name, uboxFunction.nodeMap));
    const socket = range(MOST_NODES).findIndex((index) => (map >>> (NODE_BITS * index)) % MOST_NODES === node);
    const listed = pciName(at.segment, at.bus, busMapFunction);
    if (intelDeviceId(bus, functions, listed) !== busMapFunction.id) return [];
    const bytes = (bus.readPci(listed, busMapFunction.buses + 4) << 32n) | bus.readPci(listed, busMapFunction.buses);
    const buses = range(MOST_STACKS).map(
      (stack) => Number((bytes >> BigInt(8 * stack)) & 0xffn) || (stack > 0 ? undefined : 0),
    );
    return [{ socket, node, segment: at.segment, buses }];
  });
}
