AC_PREREQ([2.69])
AC_INIT([heapward], [1.0.0])
AC_CONFIG_SRCDIR([lib/base/compiler.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AC_CONFIG_HEADERS([config.h])
AC_REQUIRE_AUX_FILE([tap-driver.sh])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

m4_ifndef([LT_INIT], [m4_fatal([Libtool is missing: install the package libtool])])
m4_ifndef([PKG_CHECK_MODULES], [m4_fatal([pkg-config is missing: install the package pkg-config])])

dnl Tools

AC_CHECK_TOOLS([CC], [gcc clang cc])
AS_IF([test -z "$CC"], [AC_MSG_ERROR([no C compiler: install the package build-essential])])
AC_PROG_CC
AC_PROG_CXX
AC_PROG_AWK
: ${AR_FLAGS=cr}
AC_SUBST([ARFLAGS], [$AR_FLAGS])
AM_PROG_AR
LT_INIT([disable-static])
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([no pkg-config: install the package pkg-config])])
PKG_INSTALLDIR
AC_ARG_VAR([PYTHON], [Python 3.9 or later, for the tests and benchmarks])
AC_PATH_PROG([PYTHON], [python3])

AS_CASE([$host_os], [linux-gnu*], [], [AC_MSG_ERROR([Heapward needs Linux and glibc, not $host_os])])
AC_COMPILE_IFELSE([AC_LANG_SOURCE([[_Static_assert(sizeof(void *) == 8, "");]])], [],
  [AC_MSG_ERROR([Heapward needs a 64-bit target and a C11 compiler])])
AS_CASE([$host_cpu], [x86_64|aarch64], [],
  [AC_MSG_ERROR([Heapward runs on x86-64 and aarch64, not on $host_cpu])])
AC_COMPILE_IFELSE([AC_LANG_SOURCE([[#include <features.h>
  _Static_assert(__GLIBC_PREREQ(2, 28), "");]])], [],
  [AC_MSG_ERROR([Heapward needs glibc 2.28 or later])])

dnl Before glibc 2.34, these are libraries of their own. lib/elf/linking.c counts on all of them
dnl being loaded, also one whose functions we only look up.
AC_CHECK_FUNC([pthread_create], [], [LIBS="$LIBS -ldl -lpthread -lrt"
  AC_SUBST([OPENPTY_LIBS], [-lutil])
  AC_SUBST([SPLIT_GLIBC_LDFLAGS], [['-Wl,--no-as-needed,-lpthread,-lrt,--as-needed']])])

dnl Ubuntu links with this. It would send the library's own calls of memcpy and the like through
dnl the checked functions that it exports, with no relocation left by which to redirect them.
LDFLAGS=$(AS_ECHO(["$LDFLAGS"]) | sed -E 's/-Wl,-Bsymbolic(-functions)?( |$)//g')

dnl Switches

AC_ARG_ENABLE([secure],
  [AS_HELP_STRING([--disable-secure], [compile out every check and debug mode; keep the statistics])],
  [], [enable_secure=yes])
AS_CASE([$enable_secure], [yes], [secure=1], [no], [secure=0],
  [AC_MSG_ERROR([--enable-secure takes yes or no, not $enable_secure])])
AC_DEFINE_UNQUOTED([HEAPWARD_SECURE], [$secure], [Whether the checks are compiled in.])
AC_SUBST([HEAPWARD_SECURE], [$secure])
AM_CONDITIONAL([SECURE], [test $secure = 1])

AC_ARG_ENABLE([assertions],
  [AS_HELP_STRING([--enable-assertions@<:@=cheap|expensive@:>@], [check the allocator's own invariants])],
  [], [enable_assertions=no])
AS_CASE([$enable_assertions], [no], [assertions=0], [yes|cheap], [assertions=1],
  [expensive], [assertions=2],
  [AC_MSG_ERROR([--enable-assertions takes no, cheap or expensive, not $enable_assertions])])
AC_DEFINE_UNQUOTED([HEAPWARD_ASSERTIONS], [$assertions], [0 for none, 1 for the cheap ones, 2 for all.])

AC_ARG_ENABLE([lto],
  [AS_HELP_STRING([--disable-lto], [build the library without link-time optimisation])])
AS_IF([test "$enable_lto" != no], [HW_FIRST_FLAG([LTO_CFLAGS], [-flto=auto -flto])])
HW_FIRST_FLAG([SORT_LDFLAGS], [[-Wl,--sort-section=alignment]])
HW_FIRST_FLAG([PACK_CFLAGS], [-malign-data=abi])
HW_FIRST_FLAG([KEEP_LOOPS_CFLAGS], [-fno-tree-loop-distribute-patterns])

AC_ARG_WITH([bash-completion-dir],
  [AS_HELP_STRING([--with-bash-completion-dir=DIR],
    [where completions go @<:@DATADIR/bash-completion/completions@:>@])],
  [], [with_bash_completion_dir='${datadir}/bash-completion/completions'])
AC_SUBST([bashcompletiondir], [$with_bash_completion_dir])

dnl Libraries. Each is named by the targets that use it, so LIBS holds only parts of glibc.

HW_OPTIONAL_LIBRARY([NCURSES], [ncurses], [ncursesw], [libncurses-dev], [heaptop])
HW_OPTIONAL_LIBRARY([LIBDW], [libdw], [libdw], [libdw-dev],
  [function names, files and lines; stacks show module+offset])
HW_OPTIONAL_LIBRARY([ZLIB], [zlib], [zlib], [zlib1g-dev], [the compression of pprof profiles])
HW_OPTIONAL_LIBRARY([CMOCKA], [cmocka], [cmocka], [libcmocka-dev], [the unit tests])

AC_CHECK_HEADER([libiberty/demangle.h],
  [AC_CHECK_LIB([iberty], [rust_demangle], [AC_SUBST([LIBIBERTY_LIBS], [-liberty])])])
AS_IF([test -n "$LIBIBERTY_LIBS"],
  [AC_DEFINE([HAVE_LIBIBERTY], [1], [Whether libiberty demangles names.])],
  [HW_LEAVE_OUT([demangled Rust names], [libiberty-dev])])

dnl Fuzz targets are compiled by clang, whichever compiler builds the rest.
AC_ARG_VAR([FUZZ_CC], [C compiler with libFuzzer, for the fuzz tests])
AC_CHECK_PROGS([FUZZ_CC], [clang])
AC_CACHE_CHECK([for libFuzzer], [hw_cv_libfuzzer], [
  hw_cv_libfuzzer=no
  AC_LANG_CONFTEST([AC_LANG_SOURCE([[int LLVMFuzzerTestOneInput(void) { return 0; }]])])
  AS_IF([test -n "$FUZZ_CC" && test "$cross_compiling" != yes &&
         $FUZZ_CC -fsanitize=fuzzer,address -o conftest conftest.c >&AS_MESSAGE_LOG_FD 2>&1],
    [hw_cv_libfuzzer=yes])
  rm -f conftest conftest.c])
AS_IF([test $hw_cv_libfuzzer = no], [
  FUZZ_CC=
  HW_LEAVE_OUT([the fuzz tests], [clang and libclang-rt-dev])])
AM_CONDITIONAL([HAVE_LIBFUZZER], [test $hw_cv_libfuzzer = yes])

AS_IF([test -z "$PYTHON"], [HW_LEAVE_OUT([make check and make bench], [python3])])

AC_CONFIG_FILES([Makefile heapward.pc tests/build.ini])
AC_OUTPUT

AS_IF([test $secure = 0], [AC_MSG_NOTICE([leaving out every check, as --disable-secure asks])])
AS_IF([test -n "$hw_left_out"], [AC_MSG_WARN([this build leaves out:$hw_left_out])])
