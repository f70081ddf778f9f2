/*
 * Asks libpfm4 about the PMU that LIBPFM_FORCE_PMU names.
 *
 *   encode names PMU   one line an event: its name, then its masks and =modifiers
 *   encode             for each event string on standard input: its register values, or "error" and the reason
 */
#include <inttypes.h>
#include <perfmon/pfmlib.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void print_event(const pfm_event_info_t *event) {
  fputs(event->name, stdout);
  for (int index = 0; index < event->nattrs; index++) {
    pfm_event_attr_info_t attribute = {.size = sizeof attribute};
    if (pfm_get_event_attr_info(event->idx, index, PFM_OS_NONE, &attribute) == PFM_SUCCESS)
      printf(" %s%s", attribute.type == PFM_ATTR_UMASK ? "" : "=", attribute.name);
  }
  putchar('\n');
}

static int print_names(const char *wanted) {
  for (int id = PFM_PMU_NONE; id < PFM_PMU_MAX; id++) {
    pfm_pmu_info_t pmu = {.size = sizeof pmu};
    if (pfm_get_pmu_info(id, &pmu) != PFM_SUCCESS || strcmp(pmu.name, wanted) != 0) continue;
    for (int index = pmu.first_event; index != -1; index = pfm_get_event_next(index)) {
      pfm_event_info_t event = {.size = sizeof event};
      if (pfm_get_event_info(index, PFM_OS_NONE, &event) == PFM_SUCCESS) print_event(&event);
    }
  }
  return EXIT_SUCCESS;
}

static int encode_lines(void) {
  char line[1024];
  while (fgets(line, sizeof line, stdin)) {
    line[strcspn(line, "\n")] = '\0';
    uint64_t codes[8] = {0};
    pfm_pmu_encode_arg_t result = {.codes = codes, .count = 8, .size = sizeof result};
    int status = pfm_get_os_event_encoding(line, PFM_PLM0 | PFM_PLM3, PFM_OS_NONE, &result);
    if (status != PFM_SUCCESS) {
      printf("error %s\n", pfm_strerror(status));
      continue;
    }
    for (int index = 0; index < result.count; index++) printf("%s0x%" PRIx64, index ? " " : "", codes[index]);
    putchar('\n');
  }
  return EXIT_SUCCESS;
}

int main(int argc, char **argv) {
  int status = pfm_initialize();
  if (status != PFM_SUCCESS) {
    fprintf(stderr, "libpfm4: %s\n", pfm_strerror(status));
    return EXIT_FAILURE;
  }
  return argc == 3 && strcmp(argv[1], "names") == 0 ? print_names(argv[2]) : encode_lines();
}
