#include "base/os/proc.h"

#include "base/os/os.h"
#include "base/text.h"

#include <fcntl.h>

// Longer names are cut short.
enum { LONGEST_LINE = 1024, FIELDS_BEFORE_NAME = 4 };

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

static struct mapping read_heading(const char *line, struct text name) {
  struct mapping mapping = {.range.start = proc_number(&line, 16), .name = name.bytes};
  line++;
  mapping.range.end = proc_number(&line, 16);
  line = skip_spaces(line);
  mapping.readable = line[0] == 'r';
  mapping.writable = line[1] == 'w';
  mapping.executable = line[2] == 'x';
  mapping.shared = line[3] == 's';
  text_add(&name, proc_skip_fields(line, FIELDS_BEFORE_NAME));
  return mapping;
}

static void read_detail(const char *line, struct mapping *mapping) {
  static const char *const amounts[] = {
      "Anonymous:", "Swap:", "Private_Hugetlb:", "Shared_Hugetlb:"};
  const char *value = proc_skip_fields(line, 1);
  for (size_t i = 0; i < COUNT_OF(amounts); i++)
    if (name_after(line, amounts[i]) && *value != '0') mapping->has_own_pages = true;
  if (!name_after(line, "VmFlags:")) return;
  for (; *value; value = proc_skip_fields(value, 1))
    if (name_after(value, "io") || name_after(value, "pf")) mapping->is_device = true;
}

bool proc_visit_mappings(bool with_details, mapping_visitor *visit, void *context) {
  // /proc/self has no mappings once the first thread has exited.
  return proc_visit_mappings_in(with_details ? "/proc/thread-self/smaps" : "/proc/thread-self/maps",
                                visit, context);
}

bool proc_visit_mappings_in(const char *path, mapping_visitor *visit, void *context) {
  long file = os_open(path);
  if (os_failed(file)) return false;
  char bytes[2 * KiB], line_bytes[LONGEST_LINE], name_bytes[LONGEST_LINE];
  struct text line = text_in(line_bytes, sizeof line_bytes);
  struct mapping mapping = {0};
  bool more = true;
  long count = 0;
  while (more && (count = OS_CALL(SYS_read, file, bytes, sizeof bytes)) > 0) {
    for (long i = 0; more && i < count; i++) {
      if (bytes[i] != '\n') {
        text_add_char(&line, bytes[i]);
        continue;
      }
      if (digit_of(line.bytes[0]) >= 16) {
        read_detail(line.bytes, &mapping);
      } else {
        more = !mapping.range.end || visit(&mapping, context);
        mapping = read_heading(line.bytes, text_in(name_bytes, sizeof name_bytes));
      }
      line.length = 0;
    }
  }
  OS_CALL(SYS_close, file);
  bool whole = count == 0 && mapping.range.end;
  if (whole) visit(&mapping, context);
  return whole || !more;
}

struct resident proc_resident(void) {
  char line[128] = "";
  os_read_file("/proc/self/statm", line, sizeof line);
  const char *field = proc_skip_fields(line, 1);
  size_t pages = proc_number(&field, 10), file_pages = proc_number(&field, 10);
  return (struct resident){pages * os_page_size, file_pages * os_page_size};
}

void proc_thread_name(uint32_t tid, char name[THREAD_NAME_BYTES]) {
  char path_bytes[48], line[THREAD_NAME_BYTES + 1];
  struct text path = text_in(path_bytes, sizeof path_bytes);
  text_format(&path, "/proc/self/task/%u/comm", tid);
  size_t length = os_read_file(path.bytes, line, sizeof line);
  for (size_t i = 0; i < length; i++) name[i] = (char)(i + 1 < length ? line[i] : 0);
}
