// usage: BUG ORIGIN SIZE
#include "bug.h"

#include <malloc.h>
#include <new>
#include <string>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>

namespace {

std::string origin;
constexpr std::align_val_t wide{64};

void *make_block(size_t size) {
  void *block = nullptr;
  if (origin == "calloc") return calloc(1, size);
  if (origin == "grown") return realloc(malloc(size / 4), size);
  if (origin == "grown-a-little") return realloc(malloc(size - (size > 0)), size);
  if (origin == "shrunk") return realloc(malloc(size * 3), size);
  if (origin == "shrunk-a-little") return realloc(malloc(size + 3), size);
  if (origin == "reallocarray") return reallocarray(malloc(1), 1, size);
  if (origin == "strdup") return strdup(std::string(size - 1, 'a').c_str());
  if (origin == "memalign") return memalign(32, size);
  if (origin == "aligned_alloc") return aligned_alloc(256, size);
  if (origin == "posix_memalign") return posix_memalign(&block, 1 << 16, size) ? nullptr : block;
  if (origin == "valloc") return valloc(size);
  if (origin == "pvalloc") return pvalloc(size);
  if (origin == "new") return operator new(size);
  if (origin == "new-array") return operator new[](size);
  if (origin == "aligned-new") return operator new(size, wide);
  return malloc(size);
}

// Ends as the child did.
void wait_for_child() {
  int status = 0;
  wait(&status);
  if (WIFSIGNALED(status)) raise(WTERMSIG(status));
  _exit(WEXITSTATUS(status));
}

} // namespace

void drop(char *block) {
  if (origin == "new") return operator delete(block);
  if (origin == "new-array") return operator delete[](block);
  if (origin == "aligned-new") return operator delete(block, wide);
  free(block);
}

void survived() { puts("survived"); }

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  setvbuf(stdout, nullptr, _IONBF, 0);
  origin = argv[1];
  size_t size = strtoul(argv[2], nullptr, 10);
  void *block = nullptr;
  if (origin == "ended-thread")
    std::thread([&] { block = make_block(size); }).join();
  else
    block = make_block(size);
  if (origin == "parent" && fork() != 0) wait_for_child();
  if (origin == "other-thread")
    std::thread(commit_bug, static_cast<char *>(block), size).join();
  else
    commit_bug(static_cast<char *>(block), size);
}
