ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir)/lib -I$(top_srcdir)/tools
AM_CFLAGS = -std=gnu11 -Wall -Wextra -Wconversion -Wstrict-prototypes

bin_PROGRAMS =
pkglibexec_PROGRAMS =
noinst_LIBRARIES =
noinst_LTLIBRARIES =
check_PROGRAMS =
check_LTLIBRARIES =
dist_man_MANS =
dist_bashcompletion_DATA =
pkgconfig_DATA = heapward.pc
TESTS =
EXTRA_DIST =
CLEANFILES =

include lib/local.am
include tools/local.am
include scripts/local.am
include tests/local.am
include tests/bench/local.am
include tests/heapbugs/local.am
include tests/inspect/local.am
include tests/scripts/local.am
include tests/thorough/local.am

# Automake removes files but no folders, and these are ours alone.
uninstall-hook:
	rmdir '$(DESTDIR)$(pkglibdir)' '$(DESTDIR)$(pkgdatadir)' 2>/dev/null || true

EXTRA_DIST += debian docs quickstart \
  examples/chat_server.c \
  examples/growing_cache.c examples/overflow.c examples/use_after_free.c \
  .ci/layers .ci/lint .ci/run .clang-format .clang-tidy
CLEANFILES += example quickstart.log lint.log lint-flags

# The preprocessor flags of every target, quoted for the shell that runs .ci/lint.
lint-flags: Makefile
	$(AM_V_GEN)printf "'%s' " -I'$(abs_top_builddir)' -I'$(abs_top_srcdir)/lib' \
	  -I'$(abs_top_srcdir)/tools' $(libheapward_la_CPPFLAGS) $(NCURSES_CFLAGS) $(LIBDW_CFLAGS) \
	  $(launcher_directories) $(tools_folder) >$@
