/* Many threads and processes at once; then a thread that is not the first executes the arguments. */
#include "report.h"

#include <spawn.h>

enum { THREADS = 24 };

static void *count_cpus(void *seat) {
  char path[64], text[8] = {0};
  sprintf(path, "/sys/devices/system/cpu/cpu%ld/topology/core_id", (long)seat % 4);
  long right = 0;
  for (int round = 0; round < 10; round++) {
    int file = open(path, O_RDONLY);
    right += read(file, text, sizeof text) > 0 && atoi(text) == (long)seat % 4;
    close(file);
  }
  return (void *)right;
}

static void *execute(void *words) { return sleep(5), execvp(*(char **)words, words), NULL; }

int main(int count, char **words) {
  pthread_t threads[THREADS];
  long right = 0, one;
  for (long seat = 0; seat < THREADS; seat++) pthread_create(threads + seat, NULL, count_cpus, (void *)seat);
  for (int seat = 0; seat < THREADS; seat++) pthread_join(threads[seat], (void **)&one), right += one;
  TRY("threads", right);

  pid_t child;
  int status;
  posix_spawnp(&child, "test", NULL, NULL, (char *[]){"test", "-c", "/dev/cpu/7/msr", NULL}, NULL);
  TRY("spawn", (wait(&status), status));
  if (vfork() == 0) sleep(60), _exit(3);
  TRY("vfork", (wait(&status), WEXITSTATUS(status)));

  if ((child = fork()) == 0) sleep(10), _exit(4);
  sleep(1), kill(child, SIGSTOP);
  TRY("stopped", (waitpid(child, &status, WUNTRACED), WIFSTOPPED(status)));
  sleep(100);
  TRY("stays stopped", waitpid(child, &status, WNOHANG));
  kill(child, SIGCONT);
  TRY("continued", (wait(&status), WEXITSTATUS(status)));

  pthread_create(threads, NULL, execute, words + 1);
  pthread_exit(NULL);
}
