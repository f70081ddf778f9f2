#include <stdarg.h>

#include "init.h"

char buffer[HYPERCALL_BUFFER_BYTES];

long hypercall(enum hypercall call, size_t bytes) {
  /* pmulab cannot take a page fault. After a fork, only a write makes a page this process's own. */
  if (call == CALL_INPUT) memset(buffer, 0, sizeof buffer);
  long result = HYPERCALL_LEAF, number = call;
  char *address = buffer;
  __asm__ volatile("cpuid" : "+a"(result), "+b"(number), "+c"(bytes), "+d"(address) : : "memory");
  return result;
}

void send_text(enum hypercall call, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(buffer, sizeof buffer, format, arguments);
  va_end(arguments);
  hypercall(call, strlen(buffer));
}

void fail(const char *what, const char *name) {
  send_text(CALL_FAILURE, "cannot %s %s: %m", what, name);
  _exit(1);
}
