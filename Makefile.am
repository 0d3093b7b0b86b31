# Each directory describes itself in a local.mk, which appends to the lists below.

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(top_srcdir) -I$(top_srcdir)/src \
	-DSYSCONFDIR='"$(sysconfdir)"' -DPKGDATADIR='"$(pkgdatadir)"' \
	$(MHD_CFLAGS) $(CURL_CFLAGS) $(SQLITE_CFLAGS) $(CRYPTO_CFLAGS) $(XXHASH_CFLAGS) \
	$(INIH_CFLAGS) $(JANSSON_CFLAGS) $(ZLIB_CFLAGS) $(ZSTD_CFLAGS) $(PCAP_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wvla -fstack-protector-strong $(WERROR)
AM_LDFLAGS = -Wl,--as-needed
ARFLAGS = cr

bin_PROGRAMS =
sbin_PROGRAMS =
check_PROGRAMS =
EXTRA_PROGRAMS =
noinst_LIBRARIES =
dist_man_MANS =
TESTS =
CLEANFILES = $(EXTRA_PROGRAMS)
EXTRA_DIST = README.md docs

include src/base/local.mk
include src/log/local.mk
include src/http/local.mk
include policies/local.mk
include store/local.mk
include src/proxy/local.mk
include src/sim/local.mk
include sniffer/local.mk
include tests/local.mk
