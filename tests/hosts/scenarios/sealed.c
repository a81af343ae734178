// Programs that seal their mappings against change, as mseal does from Linux 6.10.
#include "host.h"

#include <link.h>

static bool seal(uintptr_t start, size_t size) {
  enum { MSEAL = 462 };
  uintptr_t first = start & -page_size();
  return syscall(MSEAL, first, start + size - first, 0) == 0;
}

static bool sealed;

static int seal_object(struct dl_phdr_info *object, size_t size, void *unused) {
  (void)size, (void)unused;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum;
       part++)
    if (part->p_type == PT_LOAD) sealed |= seal(object->dlpi_addr + part->p_vaddr, part->p_memsz);
  return 0;
}

// Before any library's constructor, as a loader that seals would.
static void seal_objects(void) { dl_iterate_phdr(seal_object, NULL); }
__attribute__((section(".preinit_array"), used)) static void (*const early)(void) = seal_objects;

static void libraries(void) {
  if (!sealed) exit(SKIPPED);
  join(start(churn_briefly, NULL));
  pid_t child = fork();
  churn(300);
  if (child == 0) _exit(0);
  CHECK(status_of(child) == 0);
}

static void blocks(void) {
  for (size_t size = page_size(); size <= 64 * MiB; size *= 4) {
    char *block = aligned_alloc(page_size(), size);
    CHECK(block);
    if (!seal((uintptr_t)block, size)) exit(SKIPPED);
    block[0] = block[size - 1] = 1;
    free(block);
    for (int i = 0; i < 40; i++) {
      CHECK((block = calloc(1, size)) && !block[0] && !block[size - 1]);
      block[0] = block[size - 1] = 1;
      free(block);
    }
  }
  churn(1000);
}

SCENARIOS(SCENARIO(libraries), SCENARIO(blocks))
