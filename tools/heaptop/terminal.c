#include "heaptop/terminal.h"

#include "render/style.h"
#include "snapshot/clock.h"

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

enum { ESCAPE_DELAY_MS = 25, MOST_EMPTY_READS = 100 };

static const int exit_signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,
                                   SIGUSR1, SIGUSR2, SIGALRM, SIGXCPU};

static SCREEN *session;
static FILE *keyboard;
static bool coloured;
static volatile sig_atomic_t exit_signal;

void terminal_close(void) {
  if (!session) return;
  endwin();
  delscreen(session);
  session = NULL;
}

static void note_exit_signal(int number) { exit_signal = number; }

// Curses is not safe in a handler, but after a crash there is nothing left to lose.
static void restore_after_crash(int number) {
  endwin();
  raise(number);
}

// A second signal takes its usual course, should the first find the terminal stuck.
static void catch_signal(int number, void (*handler)(int)) {
  struct sigaction action;
  sigaction(number, NULL, &action);
  if (action.sa_handler != SIG_DFL) return;
  action = (struct sigaction){.sa_handler = handler, .sa_flags = (int)SA_RESETHAND};
  sigaction(number, &action, NULL);
}

static void catch_signals(void) {
  static const int crashes[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
  for (size_t i = 0; i < COUNT_OF(exit_signals); i++)
    catch_signal(exit_signals[i], note_exit_signal);
  for (size_t i = 0; i < COUNT_OF(crashes); i++) catch_signal(crashes[i], restore_after_crash);
}

static void start_colours(void) {
  coloured = colour_is_wanted() && has_colors() && start_color() == OK;
  if (!coloured) return;
  short background = use_default_colors() == OK ? -1 : COLOR_BLACK;
  for (int colour = RED; colour <= CYAN; colour++)
    init_pair((short)colour, (short)colour, background);
}

// TERM often names another terminal than the one in use, and these keys differ between them.
static void define_common_keys(void) {
  static const struct {
    const char *sequence;
    int key;
  } keys[] = {{"\033[1~", KEY_HOME}, {"\033[H", KEY_HOME}, {"\033OH", KEY_HOME},
              {"\033[4~", KEY_END},  {"\033[F", KEY_END},  {"\033OF", KEY_END}};
  for (size_t i = 0; i < COUNT_OF(keys); i++)
    if (key_defined(keys[i].sequence) == 0) define_key(keys[i].sequence, keys[i].key);
}

void terminal_check(void) {
  // Standard input may have brought the snapshot.
  if (!keyboard) keyboard = isatty(STDIN_FILENO) ? stdin : fopen("/dev/tty", "re");
  if (!keyboard || !isatty(STDOUT_FILENO))
    errx(EXIT_FAILURE, "this is not a terminal; use -b for plain text");
}

void terminal_open(void) {
  terminal_check();
  catch_signals();
  session = newterm(NULL, stdout, keyboard);
  atexit(terminal_close);
  if (!session || !tigetstr("cup")) {
    terminal_close();
    errx(EXIT_FAILURE, "cannot draw on this kind of terminal; set TERM, or use -b for plain text");
  }
  start_colours();
  cbreak();
  noecho();
  curs_set(0);
  keypad(stdscr, TRUE);
  define_common_keys();
  nodelay(stdscr, TRUE);
  set_escdelay(ESCAPE_DELAY_MS);
  mouseinterval(0);
  mousemask(BUTTON1_PRESSED | BUTTON4_PRESSED | BUTTON5_PRESSED, NULL);
}

bool terminal_has_colour(void) { return coloured; }

// Drops a sequence that curses does not know, whose letters and digits would act as keys.
static int next_key(void) {
  int key = getch();
  while (key == KEY_ESCAPE) {
    int next = getch();
    if (next != '[' && next != 'O') {
      if (next != ERR) ungetch(next);
      break;
    }
    do next = getch();
    while (next >= ' ' && next < '@');
    key = getch();
  }
  return key;
}

int terminal_read_key(uint64_t deadline_ns, int other) {
  // These come only during the wait, so that none is missed just before it.
  sigset_t held;
  sigset_t usual;
  sigemptyset(&held);
  sigaddset(&held, SIGWINCH);
  for (size_t i = 0; i < COUNT_OF(exit_signals); i++) sigaddset(&held, exit_signals[i]);
  sigprocmask(SIG_BLOCK, &held, &usual);

  int key = ERR;
  bool lost = false;
  for (int empty_reads = 0; !exit_signal && !lost && (key = next_key()) == ERR;) {
    uint64_t now = steady_ns();
    struct timespec timeout = timespec_of(deadline_ns - MIN(now, deadline_ns));
    struct pollfd inputs[] = {{fileno(keyboard), .events = POLLIN}, {other, .events = POLLIN}};
    int ready = ppoll(inputs, COUNT_OF(inputs), &timeout, &usual);
    if (ready >= 0 && !inputs[0].revents) break;
    lost = ready > 0 && ((inputs[0].revents & ~POLLIN) || ++empty_reads > MOST_EMPTY_READS);
  }
  sigprocmask(SIG_SETMASK, &usual, NULL);
  if (!exit_signal && !lost) return key;
  terminal_close();
  if (exit_signal) raise(exit_signal);
  exit(EXIT_FAILURE);
}

static void use_style(unsigned mark, enum line_style line_style) {
  struct style style = style_of(line_style == AS_SELECTED ? (unsigned)PLAIN[0] : mark);
  attr_t attributes = line_style == AS_STYLED ? A_NORMAL : A_REVERSE;
  if (style.bold && line_style == AS_STYLED) attributes |= A_BOLD;
  if (style.dim) attributes |= A_DIM;
  if (style.underlined) attributes |= A_UNDERLINE;
  attr_set(attributes, (short)(coloured && style.colour != NO_COLOUR ? style.colour : 0), NULL);
}

const char *draw_line(int y, const char *text, enum line_style line_style) {
  const char *end = strchrnul(text, '\n');
  int x = 0;
  if (move(y, 0) == ERR) x = COLS;
  use_style((unsigned)PLAIN[0], line_style);
  while (text < end && x < COLS) {
    const char *start = text;
    uint32_t character = next_character(&text);
    int width = character_width(character);
    if (is_style_mark(character)) use_style(character, line_style);
    if (character < ' ') continue;
    if (x + width > COLS) break;
    if (character < 0x80 || (unicode_works() && wcwidth((wchar_t)character) >= 0))
      addnstr(start, (int)(text - start));
    else
      for (int i = 0; i < width; i++) addch('?');
    x += width;
  }
  for (; line_style != AS_STYLED && x < COLS; x++) addch(' ');
  attr_set(A_NORMAL, 0, NULL);
  return *end ? end + 1 : end;
}

int draw_lines(int y, const char *text, int count) {
  int drawn = 0;
  for (; *text && drawn < count; drawn++) text = draw_line(y + drawn, text, AS_STYLED);
  return drawn;
}

void highlight(int y, int x, int width) { mvchgat(y, x, width, A_REVERSE | A_BOLD, 0, NULL); }
