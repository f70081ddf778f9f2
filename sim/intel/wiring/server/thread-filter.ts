import { Ratio } from '../../../../base/ratio';
import { chaFilter } from '../../../../pmu/intel/server-units';
import { Flow } from '../../../signals/flow';
import { type EventSelection, selectorOf } from '../../../signals/sub-event';
import { type BoxTable, subEventsOf, type ServerBox } from './box';
import { chaEventTable, requestEvents } from './cha';
import { requestsOfThread } from './requests';

const THREAD_BITS = 3;

/**
 * What one thread causes of a CHA's event. Devices and other sockets have no thread ID, and clocks ignore the filter.
 * @param whole what the event counts without the filter
 */
export function ofChosenThread(box: ServerBox, selection: EventSelection, whole: Flow): Flow {
  if (box.members.some(({ name }) => name.endsWith('CLOCKTICKS'))) return whole;
  const running = box.socket.running();
  const tid = chaFilter.tid.read(selection.filter);
  const cpu = running.find(({ core, thread }) => (core << THREAD_BITS) + thread === tid);
  if (!cpu) return Flow.none;

  const selector = selectorOf(selection);
  const selectedFrom = (table: BoxTable): Flow =>
    Flow.sum(
      subEventsOf(table, box)
        .filter((subEvent) => subEvent.matches(selector))
        .map((subEvent) => subEvent.flow()),
    );
  const ownEvents = requestEvents(({ socket }) => requestsOfThread(socket, cpu));
  const followsRequests =
    subEventsOf(ownEvents, box).length > 0 && whole.rate().minus(selectedFrom(chaEventTable).rate()).isZero;
  // A rate that the workload gives outright says nothing about threads, so they share it evenly.
  return followsRequests ? selectedFrom(ownEvents) : whole.partition(running.map(() => Ratio.one))(running.indexOf(cpu));
}
