/*
 * The guest's first process. It loads the modules, mounts the host's files, and runs the command. ../initramfs.ts
 * gives it lists of words, each word ending in a zero byte, so no text of the user's passes through a shell.
 */
#include "init.h"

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

/* The list has two words for each module: its file, and its parameters. */
static void load_modules(char **list, bool may_decline) {
  for (; *list; list += 2) {
    int file = open(list[0], O_RDONLY | O_CLOEXEC);
    if (syscall(SYS_finit_module, file, list[1], 0) && errno != EEXIST && !may_decline)
      fail("load the module", strrchr(list[0], '/') + 1);
    close(file);
  }
}

static void send_symbols(int proc) {
  int symbols = openat(proc, "kallsyms", O_RDONLY);
  for (ssize_t bytes; (bytes = read(symbols, buffer, sizeof buffer)) > 0;) hypercall(CALL_SYMBOLS, bytes);
}

int main(void) {
  char **command = words_in("/command"), **environment = words_in("/environment"), **folder = words_in("/folder");
  bool is_one_stream = access("/one-stream", F_OK) == 0;
  /* A PMU's driver declines a processor that is not its own. */
  load_modules(words_in("/optional-modules"), true);
  load_modules(words_in("/required-modules"), false);
  mount_everything(*folder);
  int proc = open("/proc", O_PATH | O_CLOEXEC);
  int status = run_command(command, environment, is_one_stream);
  sync();
  warn_of_discarded_files();
  *buffer = status;
  if (hypercall(CALL_ENDED, 1)) send_symbols(proc);
  hypercall(CALL_POWER_OFF, 0);
}
