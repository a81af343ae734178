// A pretend server whose memory grows, though it leaks nothing: it never evicts a session.
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { INDEX_PAGES = 2000, PAGE_BYTES = 4000, REPLY_BYTES = 900, LOGIN_EVERY = 4 };

struct session {
  struct session *next;
  char user[500];
};

static void *index_pages[INDEX_PAGES];
static struct session *sessions;

static void load_index(void) {
  for (int i = 0; i < INDEX_PAGES; i++) index_pages[i] = calloc(1, PAGE_BYTES);
}

static void open_session(unsigned request) {
  struct session *session = malloc(sizeof *session);
  if (!session) exit(EXIT_FAILURE);
  snprintf(session->user, sizeof session->user, "user %u", request);
  session->next = sessions;
  sessions = session;
}

static void handle_request(unsigned request) {
  char *reply = malloc(REPLY_BYTES);
  if (request % LOGIN_EVERY == 0) open_session(request);
  free(reply);
}

int main(void) {
  load_index();
  for (unsigned request = 0;; request++) {
    handle_request(request);
    usleep(500);
  }
}
