AC_PREREQ([2.69])
AC_INIT([lfcache], [0.1.0])
AC_CONFIG_SRCDIR([src/base/error.c])
AC_CONFIG_AUX_DIR([build-aux])
AC_REQUIRE_AUX_FILE([tap-driver.sh])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_AWK
AM_PROG_AR
AC_PROG_RANLIB
AM_PATH_PYTHON([3.9], [], [PYTHON=false])
PKG_PROG_PKG_CONFIG

# LFC_NEED(VARIABLE, PKG-CONFIG MODULE, DEBIAN PACKAGE)
AC_DEFUN([LFC_NEED], [PKG_CHECK_MODULES([$1], [$2], [],
    [AC_MSG_ERROR([$2 is missing: install $3, or run ./quickstart])])])
LFC_NEED([MHD], [libmicrohttpd >= 0.9.75], [libmicrohttpd-dev])
LFC_NEED([CURL], [libcurl >= 7.81], [libcurl4-openssl-dev])
LFC_NEED([CARES], [libcares >= 1.18], [libc-ares-dev])
LFC_NEED([SQLITE], [sqlite3 >= 3.35], [libsqlite3-dev])
LFC_NEED([CRYPTO], [libcrypto >= 3], [libssl-dev])
LFC_NEED([SSL], [libssl >= 3], [libssl-dev])
LFC_NEED([XXHASH], [libxxhash >= 0.8], [libxxhash-dev])
LFC_NEED([JANSSON], [jansson], [libjansson-dev])
LFC_NEED([ZLIB], [zlib], [zlib1g-dev])
LFC_NEED([ZSTD], [libzstd], [libzstd-dev])
LFC_NEED([LZMA], [liblzma], [liblzma-dev])
AC_CHECK_LIB([bz2], [BZ2_bzDecompress], [AC_SUBST([BZIP2_LIBS], [-lbz2])],
    [AC_MSG_ERROR([libbz2 is missing: install libbz2-dev, or run ./quickstart])])
LFC_NEED([PCAP], [libpcap], [libpcap-dev])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [],
    [AC_MSG_WARN([cmocka is missing: "make check" needs libcmocka-dev])])

AC_CHECK_LIB([xxhash], [XXH3_64bits_update_dispatch],
    [AC_CHECK_HEADER([xxh_x86dispatch.h], [AC_DEFINE([HAVE_XXH3_DISPATCH])])])

AC_ARG_WITH([hiredis], [AS_HELP_STRING([--without-hiredis], [leave out the directory's Redis store])])
have_hiredis=no
AS_IF([test "$with_hiredis" != no], [PKG_CHECK_MODULES([HIREDIS], [hiredis], [have_hiredis=yes],
    [AS_IF([test "$with_hiredis" = yes], [AC_MSG_ERROR([hiredis is missing: install libhiredis-dev])])])])
AS_IF([test $have_hiredis = yes], [AC_DEFINE([HAVE_HIREDIS])])
AM_CONDITIONAL([HAVE_HIREDIS], [test $have_hiredis = yes])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR], [-Werror])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
