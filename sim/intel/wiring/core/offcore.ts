import { cached } from '../../../../base/collections';
import { Flow } from '../../../signals/flow';
import type { SubEvent } from '../../../signals/sub-event';
import { requesters } from '../../../signals/cache-accesses';
import { l2Misses, sources } from '../lines';
import type { OffcoreLayout } from './offcore-layout';
import type { CoreThread } from './thread';

/**
 * One sub-event for each pair of a request and a response, so that the offcore register filters the traffic and a
 * workload can give any value of it a rate. On parts with an "outstanding" bit, each request has one more sub-event,
 * which counts the cycles for which the request is outstanding.
 */
export function offcoreSubEvents(thread: CoreThread, layout: OffcoreLayout, ownMask: number): SubEvent[] {
  const { requests, requestOf, responses, responseOf, anyResponse, outstanding } = layout;
  const traffic = new Map<string, Flow[]>();
  const add = (request: bigint, response: bigint | undefined, flow: Flow): void => {
    if (response !== undefined) cached(traffic, `${request}/${response}`, (): Flow[] => []).push(flow);
  };
  for (const requester of requesters) {
    for (const source of sources)
      add(requestOf[requester], responseOf[source], thread.lines.from([source], [requester]));
    if (outstanding) add(requestOf[requester], outstanding, thread.outstanding(l2Misses, [requester]));
  }
  // A small core counts requests on their way into its L2, and a large core counts those that leave its L2.
  add(requestOf.writeback, responseOf.writeback, thread.hasL3 ? thread.l2Writebacks() : thread.l1Writebacks());

  const answers = (filter: bigint, response: bigint): boolean =>
    filter & outstanding
      ? response === outstanding
      : response !== outstanding && ((filter & anyResponse) !== 0n || (filter & response) === response);
  return requests.flatMap((request) =>
    [...responses, ...(outstanding ? [outstanding] : [])].map((response) => {
      const flows = traffic.get(`${request}/${response}`);
      return {
        flow: () => Flow.sum(flows ?? []),
        matches: ({ umask, filter }) => umask === ownMask && (filter & request) !== 0n && answers(filter, response),
        idle: !flows,
      };
    }),
  );
}
