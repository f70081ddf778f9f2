import type { Flow } from '../../../signals/flow';
import { type BoxTable, type Socket, times } from './box';
import { RARE_RATES } from './requests';

const SPLIT_LOCKS_IN_A_MILLION = 0.01;
const CYCLES_FOR_A_LOCK = 1000;
const DEVICE_INTERRUPTS_IN_A_MILLION = 0.25;

/** The interrupts that a socket's cores send to the next socket, and to each other. */
export const interruptsSent = (socket: Socket): [far: Flow, near: Flow] =>
  socket.rare(RARE_RATES.interrupt).split(socket.remoteShare);

export const uboxEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  EVENT_MSG: ({ socket }) => ({
    IPI_RCVD: interruptsSent(socket)[1].plus(interruptsSent(socket.previous)[0]),
    MSI_RCVD: socket.rare(DEVICE_INTERRUPTS_IN_A_MILLION),
  }),
  LOCK_CYCLES: (box) => box.busyCycles(times(box.socket.rare(SPLIT_LOCKS_IN_A_MILLION), CYCLES_FOR_A_LOCK)),
};
