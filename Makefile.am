# Each directory describes itself in a local.mk, which appends to the lists below.

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(top_srcdir) -I$(top_srcdir)/src \
	-DSYSCONFDIR='"$(sysconfdir)"' -DPKGDATADIR='"$(pkgdatadir)"' -DDOCDIR='"$(docdir)"' \
	$(MHD_CFLAGS) $(CURL_CFLAGS) $(SQLITE_CFLAGS) $(CRYPTO_CFLAGS) $(XXHASH_CFLAGS) \
	$(JANSSON_CFLAGS) $(ZLIB_CFLAGS) $(ZSTD_CFLAGS) $(LZMA_CFLAGS) \
	$(CARES_CFLAGS) $(PCAP_CFLAGS) $(HIREDIS_CFLAGS)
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
BUILT_SOURCES =
SCRATCH_DIRS = lint
EXTRA_DIST = README.md docs quickstart

include src/base/local.mk
include src/log/local.mk
include src/http/local.mk
include src/rules/local.mk
include policies/local.mk
include policies/placement/local.mk
include policies/prediction/local.mk
include store/local.mk
include src/config/local.mk
include src/stats/local.mk
include src/net/local.mk
include src/upstream/local.mk
include src/peer/local.mk
include src/cache/local.mk
include src/proxy/local.mk
include src/modules/local.mk
include src/modules/registry/local.mk
include src/admin/local.mk
include src/lfcd/local.mk
include src/lfcctl/local.mk
include src/sim/local.mk
include sniffer/local.mk
include etc/local.mk
include tests/local.mk
include tests/scenario/local.mk
include tests/fuzz/local.mk
include tests/delays/local.mk
include tests/bench/local.mk
include tests/conformance/local.mk

# The preprocessor's flags, one a line, for .ci/lint.
lint-flags: $(BUILT_SOURCES)
	@printf '%s\n' $(DEFS) -I$(abs_top_builddir) -I$(abs_top_srcdir) -I$(abs_top_srcdir)/src \
	    $(AM_CPPFLAGS) $(CMOCKA_CFLAGS)

distclean-local:
	rm -rf $(SCRATCH_DIRS)

.PHONY: lint-flags

# A directory in EXTRA_DIST brings along what the build has left in its namesake.
dist-hook:
	cd $(distdir) && rm -rf tests/scenario/*.log tests/scenario/*.trs tests/bench/.deps \
	    tests/bench/.dirstamp tests/bench/*.o $(BENCH_HELPERS)
