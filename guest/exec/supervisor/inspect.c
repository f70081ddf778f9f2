/* Reads and writes a task's memory, and reads its files in /proc. */
#include "supervisor.h"

#include <sys/uio.h>

enum { WORD = sizeof(long) };

/* Some containers allow ptrace but not process_vm_readv. */
static bool is_forbidden(ssize_t result) { return result < 0 && (errno == EPERM || errno == ENOSYS); }

static bool peek(pid_t tid, uint64_t address, long *word) {
  errno = 0;
  *word = ptrace(PTRACE_PEEKDATA, tid, address - address % WORD, 0);
  return errno == 0;
}

static size_t copy_by_words(pid_t tid, uint64_t address, char *data, size_t bytes, bool writing) {
  size_t done = 0;
  for (long word; done < bytes && peek(tid, address + done, &word);) {
    size_t skip = (address + done) % WORD;
    size_t part = WORD - skip < bytes - done ? WORD - skip : bytes - done;
    if (writing) {
      memcpy((char *)&word + skip, data + done, part);
      if (ptrace(PTRACE_POKEDATA, tid, address + done - skip, word)) break;
    } else {
      memcpy(data + done, (char *)&word + skip, part);
    }
    done += part;
  }
  return done;
}

/* Returns the number of bytes that could be read. */
size_t read_memory(pid_t tid, uint64_t address, void *data, size_t bytes) {
  ssize_t got = process_vm_readv(tid, &(struct iovec){data, bytes}, 1, &(struct iovec){(void *)address, bytes}, 1, 0);
  return is_forbidden(got) ? copy_by_words(tid, address, data, bytes, false) : got < 0 ? 0 : (size_t)got;
}

bool write_memory(pid_t tid, uint64_t address, const void *data, size_t bytes) {
  struct iovec ours = {(void *)data, bytes}, theirs = {(void *)address, bytes};
  ssize_t put = process_vm_writev(tid, &ours, 1, &theirs, 1, 0);
  return (is_forbidden(put) ? copy_by_words(tid, address, (char *)data, bytes, true) : (size_t)put) == bytes;
}

void patch_byte(pid_t tid, uint64_t address, uint8_t from, uint8_t to) {
  uint8_t found = 0;
  if (copy_by_words(tid, address, (char *)&found, 1, false) && found == from)
    copy_by_words(tid, address, (char *)&to, 1, true);
}

/* Reads a descriptor's link, or the working directory's for AT_FDCWD. Returns its length, or 0 if not open. */
size_t descriptor_link(pid_t tid, int descriptor, char link[PATH_MAX]) {
  char path[64];
  if (descriptor == AT_FDCWD) snprintf(path, sizeof path, "/proc/%d/cwd", tid);
  else snprintf(path, sizeof path, "/proc/%d/fd/%d", tid, descriptor);
  ssize_t length = readlink(path, link, PATH_MAX - 1);
  if (length < 0) length = 0;
  link[length] = '\0';
  return length;
}

/* Reads the start of a file in /proc/TID as a string, and returns its length. */
size_t read_task_file(pid_t tid, const char *name, char *text, size_t room) {
  char path[96];
  snprintf(path, sizeof path, "/proc/%d/task/%d/%s", tid, tid, name);
  int file = open(path, O_RDONLY);
  ssize_t length = file < 0 ? 0 : read(file, text, room - 1);
  if (file >= 0) close(file);
  if (length < 0) length = 0;
  text[length] = '\0';
  return length;
}
