// The timers that run on CPU time, as setitimer(2) and timer_create(2) describe them.
import { compileC, openFolder } from '../../support/exec';
import { engineTest, onEngine } from './support';

const SOURCE = `#include <pthread.h>
  #include <signal.h>
  #include <stdio.h>
  #include <sys/time.h>
  #include <time.h>
  #include <unistd.h>
  static volatile int signals[NSIG], inMain;
  static void count(int signal) { signals[signal]++, inMain += gettid() == getpid(); }
  static long us(clockid_t id) { struct timespec t; clock_gettime(id, &t); return t.tv_sec * 1000000 + t.tv_nsec / 1000; }
  static void *work(void *unused) {
    clockid_t own;
    pthread_getcpuclockid(pthread_self(), &own);
    struct itimerval every4 = {{0, 4000}, {0, 4000}}, every10 = {{0, 10000}, {0, 10000}};
    struct itimerspec every6 = {{0, 6000000}, {0, 6000000}};
    timer_t timer;
    timer_create(CLOCK_THREAD_CPUTIME_ID, &(struct sigevent){.sigev_signo = SIGUSR1}, &timer);
    long start = us(own);
    setitimer(ITIMER_PROF, &every4, 0), setitimer(ITIMER_VIRTUAL, &every10, 0), timer_settime(timer, 0, &every6, 0);
    sleep(1);
    while (us(own) - start < 26500) for (volatile int turn = 0; turn < 50000; turn++);
    return 0;
  }
  int main(void) {
    signal(SIGPROF, count), signal(SIGVTALRM, count), signal(SIGUSR1, count);
    pthread_t thread;
    pthread_create(&thread, 0, work, 0), pthread_join(thread, 0);
    printf("%d %d %d %d", signals[SIGPROF], signals[SIGVTALRM], signals[SIGUSR1], inMain);
  }`;
const folder = openFolder();

engineTest()('timers of CPU time follow the modelled cycles, and interrupt the thread that computes', () => {
  // 26.5 ms hold 6 periods of 4 ms, 2 of 10 ms and 4 of 6 ms.
  expect(onEngine('skylake', [compileC(folder, 'timers', SOURCE)]).stdout).toBe('6 2 4 0');
});
