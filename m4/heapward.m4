# HW_FIRST_FLAG(VARIABLE, FLAGS)
# Substitutes VARIABLE with the first of FLAGS that compiles and links without a warning.
AC_DEFUN([HW_FIRST_FLAG], [
  AC_CACHE_CHECK([which of $2 works], [hw_cv_flag_$1], [
    hw_cv_flag_$1=none
    hw_saved_cflags=$CFLAGS
    for hw_flag in $2; do
      CFLAGS="$hw_saved_cflags -Werror $hw_flag"
      AC_LINK_IFELSE([AC_LANG_SOURCE([[int main(void) { return 0; }]])],
        [hw_cv_flag_$1=$hw_flag; break])
    done
    CFLAGS=$hw_saved_cflags])
  AS_IF([test "$hw_cv_flag_$1" != none], [$1=$hw_cv_flag_$1])
  AC_SUBST([$1])])

# HW_LEAVE_OUT(WHAT, PACKAGES)
# Adds a line to the warning with which configure ends.
AC_DEFUN([HW_LEAVE_OUT], [hw_left_out="$hw_left_out
  $1 (needs $2)"])

# HW_OPTIONAL_LIBRARY(PREFIX, NAME, MODULE, PACKAGE, WHAT-NEEDS-IT)
# Gives --without-NAME, PREFIX_CFLAGS, PREFIX_LIBS, and HAVE_PREFIX both as an Automake
# conditional and as a macro that is 0 or 1.
AC_DEFUN([HW_OPTIONAL_LIBRARY], [
  AC_ARG_WITH([$2], [AS_HELP_STRING([--without-$2], [leave out $5])])
  HAVE_$1=0
  AS_IF([test "$with_$2" != no], [PKG_CHECK_MODULES([$1], [$3], [HAVE_$1=1], [:])])
  AS_IF([test $HAVE_$1 = 0], [
    AS_IF([test "$with_$2" = yes], [AC_MSG_ERROR([no $3: install the package $4])])
    HW_LEAVE_OUT([$5], [$4])])
  AC_SUBST([HAVE_$1])
  AC_DEFINE_UNQUOTED([HAVE_$1], [$HAVE_$1], [Whether $3 is available.])
  AM_CONDITIONAL([HAVE_$1], [test $HAVE_$1 = 1])])
