import { lazy } from '../../../../base/collections';
import type { Flow } from '../../../signals/flow';
import { perSocket, type Socket } from './box';
import { type ChaRequest, requestsSent } from './requests';
import { interruptsSent } from './ubox';

export type MessageClass = 'REQ' | 'SNP' | 'RSP_NODATA' | 'RSP_DATA' | 'WB' | 'NCB' | 'NCS';
export type LinkDirection = 'sent' | 'received';

/** One kind of packet between two sockets. */
export interface Message {
  readonly messageClass: MessageClass;
  readonly opcode: string;
  /** The socket that began the transaction. */
  readonly requester: Socket;
  readonly destination: Socket;
  readonly flow: () => Flow;
}

export const carriesData = ({ messageClass }: Pick<Message, 'messageClass'>): boolean =>
  messageClass === 'RSP_DATA' || messageClass === 'WB' || messageClass === 'NCB';

type Header = readonly [messageClass: MessageClass, opcode: string];

function questionFor({ queue, opcode }: ChaRequest): Header {
  return [queue === 'IPQ' ? 'SNP' : queue === 'WBQ' ? 'WB' : 'REQ', opcode];
}

function answerTo({ queue, opcode, source }: ChaRequest): Header {
  if (queue === 'IPQ') return ['RSP_NODATA', 'RspI'];
  if (queue === 'WBQ') return ['RSP_NODATA', 'CmpU'];
  const isShared = opcode === 'RdCode' || opcode === 'RdCur';
  return ['RSP_DATA', `Data_${isShared ? 'SI' : source === 'nearCache' ? 'M' : 'E'}_CmpO`];
}

/** The transactions that a socket begins. Each is one packet to the next socket, and one packet back. */
const transactionsOf = perSocket((requester): Record<'out' | 'back', Message[]> => {
  const exchanges: (readonly [question: Header, answer: Header, flow: () => Flow])[] = [
    ...requestsSent(requester).map((request) => [questionFor(request), answerTo(request), request.flow] as const),
    [['NCB', 'IntPhysical'], ['RSP_NODATA', 'CmpU'], lazy(() => interruptsSent(requester)[0])],
  ];
  const message = ([messageClass, opcode]: Header, destination: Socket, flow: () => Flow): Message => ({
    messageClass,
    opcode,
    requester,
    destination,
    flow,
  });
  return {
    out: exchanges.map(([question, , flow]) => message(question, requester.next, flow)),
    back: exchanges.map(([, answer, flow]) => message(answer, requester, flow)),
  };
});

/** The packets on all the links of a socket. Both ends split the same flows among their links, so they agree. */
export function messagesOf(socket: Socket, way: LinkDirection): Message[] {
  const [own, served] = [transactionsOf(socket), transactionsOf(socket.previous)];
  return way === 'sent' ? [...own.out, ...served.back] : [...served.out, ...own.back];
}
