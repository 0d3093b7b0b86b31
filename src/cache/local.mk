noinst_LIBRARIES += libcache.a
libcache_a_SOURCES = \
	src/cache/cache.c src/cache/cache.h \
	src/cache/checksum.c src/cache/checksum.h \
	src/cache/collapse.c src/cache/collapse.h \
	src/cache/confirm.c src/cache/confirm.h \
	src/cache/copy.c src/cache/copy.h \
	src/cache/deduplicate.c src/cache/deduplicate.h \
	src/cache/derive.c src/cache/derive.h \
	src/cache/fill.c src/cache/fill.h \
	src/cache/gaps.c src/cache/gaps.h \
	src/cache/lookup.c src/cache/lookup.h \
	src/cache/miss.c src/cache/miss.h \
	src/cache/outcome.c src/cache/outcome.h \
	src/cache/pacer.c src/cache/pacer.h \
	src/cache/peer_fetch.c src/cache/peer_fetch.h \
	src/cache/publish.c src/cache/publish.h \
	src/cache/refetch.c src/cache/refetch.h \
	src/cache/transaction.c src/cache/transaction.h \
	src/cache/transform.h

check_PROGRAMS += tests/unit/pacer_test
tests_unit_pacer_test_LDADD = libcache.a $(CMOCKA_LIBS)
