/*
 * The guest's first process. It loads the modules, mounts the host's files, and runs the command. ../initramfs.ts
 * gives it lists of words, each word ending in a zero byte, so no text of the user's passes through a shell.
 */
#include "init.h"

#include <limits.h>
#include <sys/syscall.h>

static char **words_in(const char *path) {
  FILE *file = fopen(path, "re");
  if (!file) fail("read", path);
  char **words = NULL;
  for (size_t count = 0;; count++) {
    size_t room = 0;
    words = reallocarray(words, count + 1, sizeof *words);
    words[count] = NULL;
    if (getdelim(&words[count], &room, 0, file) >= 0) continue;
    words[count] = NULL;
    fclose(file);
    return words;
  }
}

/* The list has two words for each module: its name, and its parameters. */
static void load_modules(char **list, bool may_decline) {
  for (; *list; list += 2) {
    char path[NAME_MAX + 2];
    snprintf(path, sizeof path, "/%s.ko", list[0]);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    send_text(CALL_LOADING, "%s", list[0]);
    if (syscall(SYS_finit_module, file, list[1], 0) && !may_decline) fail("load the module", list[0]);
    close(file);
  }
}

static void send_symbols(void) {
  int symbols = open("/proc/kallsyms", O_RDONLY | O_CLOEXEC);
  for (ssize_t bytes; (bytes = read(symbols, buffer, sizeof buffer)) > 0;) hypercall(CALL_SYMBOLS, bytes);
  close(symbols);
}

int main(void) {
  char **command = words_in("/command"), **environment = words_in("/environment"), **folder = words_in("/folder");
  char **stream_kinds = words_in("/streams");
  /* A PMU's driver declines a processor that is not its own. */
  load_modules(words_in("/optional-modules"), true);
  load_modules(words_in("/required-modules"), false);
  mount_everything(*folder);
  if (hypercall(CALL_WANTS_SYMBOLS, 0) == 1) send_symbols();
  int status = run_command(command, environment, stream_kinds);
  sync();
  warn_of_discarded_files();
  *buffer = status;
  hypercall(CALL_ENDED, 1);
}
