// Stands in for a server that dies after a long time. docs/cores.md looks into its core.
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct session {
  struct session *next;
  char *user;
  int id;
};

static struct session *sessions;

static char *copy_name(const char *name) {
  size_t length = strlen(name) < 20 ? strlen(name) : 20;
  char *copy = calloc(1, 21);
  // The bug: a name that is too long gets an ellipsis, for which there is no room.
  sprintf(copy, "%.*s%s", (int)length, name, name[length] ? "..." : "");
  return copy;
}

static void log_in(int id, const char *name) {
  struct session *session = malloc(sizeof *session);
  *session = (struct session){sessions, copy_name(name), id};
  sessions = session;
}

static void log_out(int id) {
  for (struct session **link = &sessions; *link; link = &(*link)->next) {
    struct session *session = *link;
    if (session->id != id) continue;
    *link = session->next;
    // The other bug: a guest's name is never freed.
    if (strcmp(session->user, "guest") != 0) free(session->user);
    free(session);
    return;
  }
}

int main(void) {
  for (int id = 0; id < 100000; id++) {
    bool is_long = id == 90000 || id == 90050;
    log_in(id, is_long ? "integration-test-runner-eu" : id % 100 == 7 ? "guest" : "member");
    log_out(id - 52);
  }
  return 0;
}
