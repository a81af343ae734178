AC_INIT([heapward], [1.0.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall])
AM_SILENT_RULES([yes])
AC_PROG_CC
AC_PROG_CXX
AM_PROG_AR
LT_INIT([disable-static])
AC_DEFINE([HEAPWARD_SECURE], [1], [Whether the checks are compiled in.])
PKG_CHECK_MODULES([NCURSES], [ncursesw])
PKG_CHECK_MODULES([LIBDW], [libdw])
PKG_CHECK_MODULES([CMOCKA], [cmocka])
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
