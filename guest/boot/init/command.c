/* Runs the command, and passes bytes and signals between it and pmulab. */
#include "init.h"

#include <dirent.h>
#include <poll.h>
#include <sched.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <termios.h>
#include <time.h>

enum { CANNOT_RUN = 126, NOT_FOUND = 127, RUNNING = -1 };
/* How long the processes that outlive the command may take to finish their output. */
enum { LINGERING_MS = 1000 };

/* pmulab sends a byte to the console when it has input or a signal, so that init need not poll. */
enum { INPUT, OUTPUT, ERROR, CONSOLE, CHILDREN, WATCHED };
static struct pollfd watched[WATCHED];

static struct {
  char bytes[HYPERCALL_BUFFER_BYTES];
  long start, end;
} input;

static void stop_watching(int index) {
  close(watched[index].fd);
  watched[index].fd = -1;
}

static _Noreturn void become_command(char **command, char **environment, const int streams[3]) {
  for (int stream = 0; stream < 3; stream++) dup2(streams[stream], stream);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  setsid();
  environ = environment;
  const char *home = getenv("HOME");
  /* Many tools fail without a home. */
  if (!home || !opendir(home)) setenv("HOME", "/run", true);
  hypercall(CALL_STARTED, 0);
  execvp(command[0], command);
  /* execvp also fails with EACCES if the program does not exist and some folder of PATH cannot be searched. */
  bool is_absent = errno == ENOENT || (errno == EACCES && !strchr(command[0], '/'));
  fprintf(stderr, "pmulab: cannot run '%s': %s\n", command[0], is_absent ? "command not found" : strerror(errno));
  hypercall(CALL_NOT_STARTED, 0);
  _exit(is_absent ? NOT_FOUND : CANNOT_RUN);
}

static pid_t start(char **command, char **environment, char **kinds) {
  int streams[3];
  for (int stream = INPUT; stream <= ERROR; stream++) {
    int ends[2];
    bool wants_socket = strcmp(kinds[stream], "socket") == 0;
    if ((!wants_socket || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) && pipe2(ends, O_CLOEXEC))
      fail("make", "a pipe");
    streams[stream] = ends[stream != INPUT];
    watched[stream] = (struct pollfd){ends[stream == INPUT], stream == INPUT ? POLLOUT : POLLIN, 0};
    fcntl(watched[stream].fd, F_SETFL, O_NONBLOCK);
  }
  if (strcmp(kinds[INPUT], "null") == 0) dup3(open("/dev/null", O_RDONLY | O_CLOEXEC), streams[INPUT], O_CLOEXEC);
  if (strcmp(kinds[ERROR], "output") == 0) dup3(streams[OUTPUT], streams[ERROR], O_CLOEXEC);
  pid_t child = fork();
  if (child < 0) fail("start", command[0]);
  if (child == 0) become_command(command, environment, streams);
  for (int stream = INPUT; stream <= ERROR; stream++) close(streams[stream]);
  return child;
}

static void watch_console_and_children(void) {
  int console = open("/dev/ttyS0", O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
  struct termios modes;
  if (tcgetattr(console, &modes)) fail("open", "the serial port");
  modes.c_lflag = 0;
  tcsetattr(console, TCSANOW, &modes);
  watched[CONSOLE] = (struct pollfd){console, POLLIN, 0};
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGCHLD);
  watched[CHILDREN] = (struct pollfd){signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK), POLLIN, 0};
  sigaddset(&signals, SIGPIPE);
  sigprocmask(SIG_BLOCK, &signals, NULL);
}

static void pass_input(void) {
  if (input.start == input.end) {
    long bytes = hypercall(CALL_INPUT, 0);
    if (bytes == 0) stop_watching(INPUT);
    if (bytes < 0) watched[INPUT].events = 0;
    if (bytes <= 0) return;
    memcpy(input.bytes, buffer, bytes);
    input.start = 0;
    input.end = bytes;
  }
  ssize_t written = write(watched[INPUT].fd, input.bytes + input.start, input.end - input.start);
  if (written > 0) input.start += written;
}

/* If pmulab's own stream is closed, so is the pipe, and the command gets SIGPIPE as it would on the host. */
static void pass_output(int stream) {
  ssize_t bytes = read(watched[stream].fd, buffer, sizeof buffer);
  if (bytes == 0 || (bytes > 0 && hypercall(stream == OUTPUT ? CALL_OUTPUT : CALL_ERROR, bytes) < 0))
    stop_watching(stream);
}

static void drain(int index) {
  while (read(watched[index].fd, buffer, sizeof buffer) > 0) continue;
}

/* A terminal sends its signals to a whole process group. */
static void pass_signals(pid_t command) {
  for (long signal; (signal = hypercall(CALL_SIGNAL, 0));) {
    bool is_from_terminal = signal == SIGINT || signal == SIGQUIT || signal == SIGHUP;
    if (!is_from_terminal || kill(-command, signal)) kill(command, signal);
  }
}

static int reap(pid_t command, int status) {
  int how;
  for (pid_t child; (child = waitpid(-1, &how, WNOHANG)) > 0;)
    if (child == command) status = WIFSIGNALED(how) ? 128 + WTERMSIG(how) : WEXITSTATUS(how);
  return status;
}

static long now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int run_command(char **words, char **environment, char **kinds) {
  watch_console_and_children();
  /* Passing each write on at once keeps the order between the two streams. */
  sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &(struct sched_param){.sched_priority = 1});
  pid_t command = start(words, environment, kinds);
  int status = RUNNING;
  for (long end_ms = 0; status == RUNNING || watched[OUTPUT].fd >= 0 || watched[ERROR].fd >= 0;) {
    if (status != RUNNING && !end_ms) end_ms = now_ms() + LINGERING_MS;
    long wait_ms = end_ms ? end_ms - now_ms() : -1;
    if (end_ms && wait_ms <= 0) break;
    poll(watched, WATCHED, wait_ms);
    if (watched[INPUT].revents & (POLLERR | POLLHUP)) stop_watching(INPUT);
    else if (watched[INPUT].revents) pass_input();
    for (int stream = OUTPUT; stream <= ERROR; stream++)
      if (watched[stream].revents) pass_output(stream);
    if (watched[CONSOLE].revents) {
      drain(CONSOLE);
      watched[INPUT].events = POLLOUT;
      pass_signals(command);
    }
    if (watched[CHILDREN].revents) {
      drain(CHILDREN);
      status = reap(command, status);
    }
  }
  kill(-1, SIGKILL);
  return status;
}
