ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir)/lib -I$(top_srcdir)/tools
AM_CFLAGS = -std=gnu11 -Wall -Wextra -Wconversion -Wstrict-prototypes

bin_PROGRAMS =
pkglibexec_PROGRAMS =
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
include tests/local.am
