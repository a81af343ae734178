#include "debug/proc.h"

#include "base/os.h"

#include <fcntl.h>
#include <sys/syscall.h>

// Only a file's path makes a line longer, and no path is of interest.
enum { LONGEST_LINE = 256, PERMISSION_WRITE = 1, PERMISSION_SHARED = 3, FIELDS_BEFORE_NAME = 4 };

long proc_open(const char *path) {
  return OS_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

static unsigned digit_of(char character) {
  if (character >= '0' && character <= '9') return (unsigned)(character - '0');
  return character >= 'a' && character <= 'f' ? (unsigned)(character - 'a' + 10) : UINT8_MAX;
}

static const char *skip_spaces(const char *text) {
  while (*text == ' ') text++;
  return text;
}

uint64_t proc_number(const char **text, unsigned base) {
  const char *at = skip_spaces(*text);
  if (at[0] == '0' && at[1] == 'x') at += 2;
  uint64_t number = 0;
  for (; digit_of(*at) < base; at++) number = number * base + digit_of(*at);
  *text = at;
  return number;
}

const char *proc_skip_fields(const char *text, unsigned count) {
  for (text = skip_spaces(text); count > 0; count--) {
    while (*text && *text != ' ') text++;
    text = skip_spaces(text);
  }
  return text;
}

static bool starts_with(const char *text, const char *start) {
  while (*start && *text == *start) text++, start++;
  return !*start;
}

static struct mapping read_heading(const char *line) {
  struct mapping mapping = {.range.start = proc_number(&line, 16)};
  line++;
  mapping.range.end = proc_number(&line, 16);
  line = skip_spaces(line);
  mapping.writable = line[PERMISSION_WRITE] == 'w';
  mapping.shared = line[PERMISSION_SHARED] == 's';
  mapping.is_first_stack = starts_with(proc_skip_fields(line, FIELDS_BEFORE_NAME), "[stack]");
  return mapping;
}

static void read_detail(const char *line, struct mapping *mapping) {
  static const char *const amounts[] = {
      "Anonymous:", "Swap:", "Private_Hugetlb:", "Shared_Hugetlb:"};
  const char *value = proc_skip_fields(line, 1);
  for (size_t i = 0; i < COUNT_OF(amounts); i++)
    if (starts_with(line, amounts[i]) && *value != '0') mapping->has_own_pages = true;
  if (!starts_with(line, "VmFlags:")) return;
  for (; *value; value = proc_skip_fields(value, 1))
    if (starts_with(value, "io") || starts_with(value, "pf")) mapping->is_device = true;
}

bool proc_visit_mappings(void (*visit)(const struct mapping *mapping)) {
  static char bytes[4 * KiB];
  // /proc/self has no mappings once the first thread has exited.
  long file = proc_open("/proc/thread-self/smaps");
  if (os_failed(file)) return false;
  struct mapping mapping = {0};
  char line[LONGEST_LINE] = "";
  size_t length = 0;
  long count;
  while ((count = OS_CALL(SYS_read, file, bytes, sizeof bytes)) > 0) {
    for (long i = 0; i < count; i++) {
      if (bytes[i] != '\n') {
        if (length + 1 < sizeof line) line[length++] = bytes[i];
        continue;
      }
      line[length] = '\0';
      length = 0;
      if (digit_of(line[0]) >= 16) {
        read_detail(line, &mapping);
        continue;
      }
      if (mapping.range.end) visit(&mapping);
      mapping = read_heading(line);
    }
  }
  OS_CALL(SYS_close, file);
  if (count != 0 || !mapping.range.end) return false;
  visit(&mapping);
  return true;
}
