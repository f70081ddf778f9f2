/* Exchanges messages with pmulab. If pmulab has gone, for whatever reason, the run ends. */
#include "supervisor.h"

#include <poll.h>
#include <sys/uio.h>

/* pmulab answers nearly every event within this time. */
enum { POLL_NS = 2000000 };

static bool has_command(void) { return poll(&(struct pollfd){.fd = COMMAND_FD, .events = POLLIN}, 1, 0) != 0; }

static void take(void *into, size_t bytes) {
  static char buffer[65536];
  static size_t start, end;
  for (char *next = into; bytes > 0;) {
    if (start == end) {
      poll_until(has_command, clock_ns(CLOCK_MONOTONIC) + POLL_NS);
      ssize_t got = read(COMMAND_FD, buffer, sizeof buffer);
      if (got <= 0) end_all();
      start = 0;
      end = got;
    }
    size_t part = end - start < bytes ? end - start : bytes;
    memcpy(next, buffer + start, part);
    start += part;
    next += part;
    bytes -= part;
  }
}

void *resized(void *memory, size_t bytes) {
  memory = realloc(memory, bytes + 1);
  if (!memory) give_up("exec ran out of memory");
  return memory;
}

/* Returns the payload, followed by a zero byte. It is valid until the next call. */
const char *receive(struct header *command) {
  static char *payload;
  take(command, sizeof *command);
  payload = resized(payload, command->bytes);
  take(payload, command->bytes);
  payload[command->bytes] = '\0';
  return payload;
}

void send_event(enum event kind, pid_t tid, uint64_t a, const void *payload, size_t bytes) {
  struct header header = {kind, tid, a, total_cpu_ns, bytes};
  struct iovec parts[] = {{&header, sizeof header}, {(void *)payload, bytes}};
  for (size_t left = sizeof header + bytes; left > 0;) {
    ssize_t sent = writev(EVENT_FD, parts, 2);
    if (sent <= 0) end_all();
    left -= sent;
    for (struct iovec *part = parts; sent > 0; part++) {
      size_t done = (size_t)sent < part->iov_len ? (size_t)sent : part->iov_len;
      *part = (struct iovec){(char *)part->iov_base + done, part->iov_len - done};
      sent -= done;
    }
  }
}

void give_up(const char *what) {
  char text[512];
  snprintf(text, sizeof text, "%s (%s)", what, strerror(errno));
  send_event(FAILED, 0, 0, text, strlen(text));
  end_all();
}
