import { present } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { type EventSelection, selectedFlow } from '../../../signals/sub-event';
import type { BoxTable, ServerBox } from './box';
import type { requestEvents } from './cha';
import { requestsOfThread } from './requests';

const THREAD_BITS = 3;

/**
 * The part of a CHA's event that the filter's thread causes. Devices and other sockets have no thread ID.
 * @param whole what the event counts without the filter. Clock events ignore the filter.
 */
export function ofChosenThread(
  box: ServerBox,
  selection: EventSelection,
  whole: Flow,
  eventsOf: typeof requestEvents,
  table: BoxTable,
): Flow {
  if (box.members.some(({ name }) => name.endsWith('CLOCKTICKS'))) return whole;
  const running = box.socket.running();
  const tid = present(selection.unit.filterTerms?.filter_tid).read(selection.filter);
  const cpu = running.find(({ core, thread }) => (core << THREAD_BITS) + thread === tid);
  if (!cpu) return Flow.none;

  const ownEvents = eventsOf(({ socket }) => requestsOfThread(socket, cpu));
  const own = box.subEvents(ownEvents);
  if (whole.isMeasured) return own.length > 0 ? selectedFlow(own, selection) : Flow.unknown;
  const followsRequests = own.length > 0 && whole.rate().equals(selectedFlow(box.subEvents(table), selection).rate());
  // A rate from the workload's `events` says nothing about threads, so the threads share it evenly.
  return followsRequests
    ? selectedFlow(own, selection)
    : whole.partition(running.map(() => Ratio.one))(running.indexOf(cpu));
}
