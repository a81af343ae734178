#include "debug/script_parts.h"

#include "elf/loader.h"
#include "trace/modules.h"

#include <string.h>
#include <sys/auxv.h>

static const char shells[] = " ash bash dash gmake ksh ksh93 make mksh sh zsh ";
static const char utilities[] =
    " awk basename cat chmod cmp cp cut date diff dirname echo env expr find gawk grep head id"
    " install ln ls mawk mkdir mktemp mv printf readlink rm rmdir sed sleep sort tail tee test"
    " touch tr true uname uniq wc xargs ";

static bool is_among(const char *name, const char *list) {
  size_t length = strlen(name);
  for (const char *at = list; at[1]; at = strchr(at + 1, ' '))
    if (strncmp(at + 1, name, length) == 0 && at[1 + length] == ' ') return true;
  return false;
}

static bool is_in(const char *path, const char *last_slash, const char *folder) {
  return last_slash == path + strlen(folder) && strncmp(path, folder, strlen(folder)) == 0;
}

struct script_part script_part_of_program(void) {
  const char *path = module_by_number(module_at(getauxval(AT_PHDR))).path;
  const char *slash = strrchr(path, '/');
  if (!slash) return (struct script_part){0};
  return (struct script_part){.is_shell = is_among(slash + 1, shells),
                              .is_utility = is_among(slash + 1, utilities),
                              .is_installed =
                                  (is_in(path, slash, "/usr/bin") || is_in(path, slash, "/bin")) &&
                                  loader_has_only_system_libraries()};
}
