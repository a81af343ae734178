// Unlike the other hosts, this has a bug: it reads a freed block wherever a report is hard to make.
#include "host.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

sighandler_t bsd_signal(int number, sighandler_t handler);
int __sigaction(int number, const struct sigaction *action, struct sigaction *old);

static char *volatile freed;

static void give_up(int number) { _exit(number); }
static void read_freed(int number) { _exit(*freed + number); }

static void use_after_free(void) {
  freed = filled(100);
  free(freed);
  read_freed(0);
}

#define WITH_HANDLER_FROM(setter)                                                                  \
  static void after_##setter(void) {                                                               \
    setter(SIGSEGV, give_up);                                                                      \
    use_after_free();                                                                              \
  }
WITH_HANDLER_FROM(bsd_signal)
WITH_HANDLER_FROM(ssignal)
WITH_HANDLER_FROM(sysv_signal)
WITH_HANDLER_FROM(sigset)

static void after_internal_sigaction(void) {
  __sigaction(SIGSEGV, &(struct sigaction){.sa_handler = give_up}, NULL);
  use_after_free();
}

static void *use_after_free_in_thread(void *unused) {
  use_after_free();
  return unused;
}

static void in_a_thread_that_blocks_everything(void) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  join(start_with_stack(use_after_free_in_thread, NULL, 16 * KiB));
}

static void in_a_handler_that_blocks_everything(void) {
  struct sigaction action = {.sa_handler = read_freed};
  sigfillset(&action.sa_mask);
  sigaction(SIGUSR1, &action, NULL);
  freed = filled(100);
  free(freed);
  raise(SIGUSR1);
}

static void after_mlockall(void) {
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) exit(SKIPPED);
  churn(500);
  use_after_free();
}

static void in_a_child_of_bare_fork(void) {
  pid_t child = _Fork();
  if (child == 0) after_bsd_signal();
  raise(WTERMSIG(status_of(child)));
}

SCENARIOS(SCENARIO(after_bsd_signal), SCENARIO(after_ssignal), SCENARIO(after_sysv_signal),
          SCENARIO(after_sigset), SCENARIO(after_internal_sigaction),
          SCENARIO(in_a_thread_that_blocks_everything),
          SCENARIO(in_a_handler_that_blocks_everything), SCENARIO(after_mlockall),
          SCENARIO(in_a_child_of_bare_fork))
