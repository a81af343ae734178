// The operators that a program may define for itself, chosen with -D.
#include <cstdlib>
#include <new>

#ifndef HEADER
#define HEADER 0
#endif

#ifdef OWN_NEW
void *operator new(size_t size) {
  for (;; std::get_new_handler()()) {
    if (char *block = static_cast<char *>(std::malloc(size + HEADER))) return block + HEADER;
    if (!std::get_new_handler()) throw std::bad_alloc();
  }
}
#endif

#ifdef BARE_NEW
void *operator new(size_t size) { return std::malloc(size); }
void *operator new[](size_t size) { return std::malloc(size); }
#endif

#ifdef OWN_DELETE
void operator delete(void *block) noexcept {
  if (block) std::free(static_cast<char *>(block) - HEADER);
}
#endif

#ifdef BARE_DELETE
void operator delete(void *block) noexcept { std::free(block); }
void operator delete(void *block, size_t) noexcept { std::free(block); }
void operator delete[](void *block) noexcept { std::free(block); }
#endif

#ifdef OWN_NEW_ARRAY
void *operator new[](size_t size) { return operator new(size); }
#endif

#ifdef OWN_DELETE_ARRAY
void operator delete[](void *block) noexcept { operator delete(block); }
#endif
