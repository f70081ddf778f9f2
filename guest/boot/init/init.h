#pragma once
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hypercall.h"

/* hypercall.c */
extern char buffer[HYPERCALL_BUFFER_BYTES];
long hypercall(enum hypercall call, size_t bytes);
__attribute__((format(printf, 2, 3))) void send_text(enum hypercall call, const char *format, ...);
/* Ends the run with "cannot WHAT NAME" and the text of `errno`. */
_Noreturn void fail(const char *what, const char *name);

/* mounts.c */
/* Makes the host's files the root, and enters the working folder. */
void mount_everything(const char *working_folder);
void warn_of_discarded_files(void);

/* command.c */
/* Returns the command's exit status. `kinds` says what its three streams are to be. */
int run_command(char **command, char **environment, char **kinds);
