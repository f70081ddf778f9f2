import { Ratio } from '../../../../base/ratio';
import { chaFilter } from '../../../../pmu/intel/server-units';
import { Flow } from '../../../signals/flow';
import { type Selection, selectorOf } from '../../../signals/signal';
import { type EventTable, leavesOf, type ServerBox } from './box';
import { chaEventTable, requestEvents } from './cha';
import { requestsOfThread } from './requests';

const THREAD_BITS = 3;

/**
 * What one thread causes of a CHA's event. Devices and other sockets have no thread ID, and clocks ignore the filter.
 * @param whole what the event counts without the filter
 */
export function ofChosenThread(box: ServerBox, selection: Selection, whole: Flow): Flow {
  if (box.members.some(({ name }) => name.endsWith('CLOCKTICKS'))) return whole;
  const running = box.socket.running();
  const tid = chaFilter.tid.read(selection.filter);
  const cpu = running.find(({ core, thread }) => (core << THREAD_BITS) + thread === tid);
  if (!cpu) return Flow.none;

  const selector = selectorOf(selection);
  const selectedFrom = (table: EventTable): Flow =>
    Flow.sum(
      leavesOf(table, box)
        .filter((leaf) => leaf.matches(selector))
        .map((leaf) => leaf.flow()),
    );
  const ownEvents = requestEvents(({ socket }) => requestsOfThread(socket, cpu));
  const followsRequests =
    leavesOf(ownEvents, box).length > 0 && whole.rate().minus(selectedFrom(chaEventTable).rate()).isZero;
  // A rate that the workload gives outright says nothing about threads, so they share it evenly.
  return followsRequests ? selectedFrom(ownEvents) : whole.deal(running.map(() => Ratio.one))(running.indexOf(cpu));
}
