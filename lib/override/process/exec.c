// The calls that start a program. All but posix_spawn are the last chance to look at this heap.
#include "elf/linking.h"
#include "elf/next.h"
#include "elf/symbols.h"
#include "engine/exit.h"
#include "override/checked/table/table.h"

#include <alloca.h>
#include <errno.h>
#include <spawn.h>
#include <stdarg.h>
#include <unistd.h>

typedef char *const *strings;

static void judge(const char *function, const char *path, strings arguments, strings environment) {
  table_judge(ROW_execve, function,
              (long[MOST_PARAMETERS]){(long)path, (long)arguments, (long)environment});
}

static void before_exec(const char *function, const char *path, strings arguments,
                        strings environment) {
  judge(function, path, arguments, environment);
  exit_check_before_exec(arguments);
}

EXPORT int execve(const char *path, strings arguments, strings environment) {
  before_exec("execve", path, arguments, environment);
  return NEXT(execve)(path, arguments, environment);
}

EXPORT int execv(const char *path, strings arguments) {
  before_exec("execv", path, arguments, environ);
  return NEXT(execv)(path, arguments);
}

EXPORT int execvp(const char *name, strings arguments) {
  before_exec("execvp", name, arguments, environ);
  return NEXT(execvp)(name, arguments);
}

EXPORT int execvpe(const char *name, strings arguments, strings environment) {
  before_exec("execvpe", name, arguments, environment);
  return NEXT(execvpe)(name, arguments, environment);
}

EXPORT int fexecve(int file, strings arguments, strings environment) {
  before_exec("fexecve", NULL, arguments, environment);
  return NEXT(fexecve)(file, arguments, environment);
}

EXPORT int execveat(int directory, const char *path, strings arguments, strings environment,
                    int flags) {
  before_exec("execveat", path, arguments, environment);
  // glibc has the function only since 2.34.
  return (int)NEXT(syscall)(SYS_execveat, directory, path, arguments, environment, flags);
}

// `start` is execve or execvpe. The vector is on the stack, as a child of vfork needs.
static int exec_list(const char *function, __typeof__(execve) *start, const char *path,
                     const char *first, va_list rest, bool has_environment) {
  size_t count = 1;
  va_list counted;
  va_copy(counted, rest);
  while (va_arg(counted, char *)) count++;
  strings environment = has_environment ? va_arg(counted, strings) : environ;
  va_end(counted);
  char **arguments = alloca((count + 1) * sizeof *arguments);
  arguments[0] = (char *)first;
  for (size_t i = 1; i <= count; i++) arguments[i] = va_arg(rest, char *);
  judge(function, path, arguments, environment);
  exit_check_before_exec(NULL);
  return start(path, arguments, environment);
}

#define EXEC_LIST(name, start, has_environment)                                                    \
  EXPORT int name(const char *path, const char *first, ...) {                                      \
    va_list rest;                                                                                  \
    va_start(rest, first);                                                                         \
    int result = exec_list(#name, NEXT(start), path, first, rest, has_environment);                \
    va_end(rest);                                                                                  \
    return result;                                                                                 \
  }

EXEC_LIST(execl, execve, false)
EXEC_LIST(execle, execve, true)
EXEC_LIST(execlp, execvpe, false)

static bool binds_old_version(const struct loaded_object *object, void *name) {
  return object_binds_version(object, name, "GLIBC_2.2.5");
}

// On x86-64, what was linked before glibc 2.15 expects a script without #! to be given to the
// shell.
static __typeof__(posix_spawn) *old_spawn(const char *name, uintptr_t usual) {
  struct loaded_object libc;
  if (!objects_any(binds_old_version, (void *)name) || !object_find_libc(&libc)) return NULL;
  const Elf64_Sym *symbol = object_symbol(&libc, name, NULL);
  if (symbol && libc.map->l_addr + symbol->st_value == usual)
    symbol = object_symbol(&libc, name, symbol);
  return symbol ? (__typeof__(posix_spawn) *)(libc.map->l_addr + symbol->st_value) : NULL;
}

#define SPAWN(name)                                                                                \
  EXPORT int name(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,       \
                  const posix_spawnattr_t *settings, strings arguments, strings environment) {     \
    table_judge(ROW_posix_spawn, #name,                                                            \
                (long[]){(long)child, (long)path, 0, 0, (long)arguments, (long)environment});      \
    __typeof__(name) *spawn = NEXT(name);                                                          \
    int error = spawn(child, path, actions, settings, arguments, environment);                     \
    spawn = error == ENOEXEC ? old_spawn(#name, (uintptr_t)spawn) : NULL;                          \
    return spawn ? spawn(child, path, actions, settings, arguments, environment) : error;          \
  }

SPAWN(posix_spawn)
SPAWN(posix_spawnp)
