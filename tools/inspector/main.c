// heapward-inspector: answers one question of inspect/protocol.h about a core or a process, by
// running the library's own walk, checks and leak search on a copy of its memory.
#include "base/os/os.h"
#include "inspector/answer.h"
#include "inspector/confine.h"
#include "inspector/image.h"
#include "inspector/load.h"
#include "inspector/questions.h"
#include "inspector/state.h"

#include <stdio.h>
#include <unistd.h>

enum { EXIT_USAGE = 2 };

static const struct {
  void (*answer)(const struct question *question);
  bool needs_contents; // and not only the allocator's tables
} kinds[QUESTION_KINDS] = {
    [ASK_BLOCK] = {answer_block_at, false}, [ASK_BLOCKS] = {answer_blocks_in, false},
    [ASK_DAMAGE] = {answer_damage, true},   [ASK_LEAKS] = {answer_leaks, true},
    [ASK_HOLDERS] = {answer_holders, true}, [ASK_PINNED] = {answer_pinned, false},
};

int main(int count, char **arguments) {
  (void)arguments;
  static struct question question;
  if (count != 1 || isatty(STDIN_FILENO) ||
      read(STDIN_FILENO, &question, sizeof question) != sizeof question ||
      question.kind >= QUESTION_KINDS) {
    fputs("heapward-inspector is run by heapdump and heaptop; see heapdump(1)\n", stderr);
    return EXIT_USAGE;
  }
  os_init();
  libc_resolve();
  image.may_move = question.attempt == INSPECTOR_ATTEMPTS;
  if (question.pid)
    load_process(&question, kinds[question.kind].needs_contents);
  else
    load_core();
  confine(image.data_bytes);
  if (!question.pid) state_import(question.anchor);
  state_check();
  answer_modules();
  kinds[question.kind].answer(&question);
  answer_finish();
}
