noinst_LIBRARIES += libbase.a
libbase_a_SOURCES = \
	src/base/accept_thread.c src/base/accept_thread.h \
	src/base/address.c src/base/address.h \
	src/base/alloc.c src/base/alloc.h \
	src/base/buffer.c src/base/buffer.h \
	src/base/clock.c src/base/clock.h \
	src/base/cursor.h \
	src/base/decompress.c src/base/decompress.h \
	src/base/error.c src/base/error.h \
	src/base/ini.c src/base/ini.h \
	src/base/input.c src/base/input.h \
	src/base/json.c src/base/json.h \
	src/base/json_member.h \
	src/base/lines.c src/base/lines.h \
	src/base/list.h \
	src/base/listening.c src/base/listening.h \
	src/base/loop.c src/base/loop.h \
	src/base/macros.h \
	src/base/masking.c src/base/masking.h \
	src/base/message.c src/base/message.h \
	src/base/option.c src/base/option.h \
	src/base/pool.c src/base/pool.h \
	src/base/privilege.c src/base/privilege.h \
	src/base/progress.c src/base/progress.h \
	src/base/random.h \
	src/base/search.h \
	src/base/size.c src/base/size.h \
	src/base/slab.c src/base/slab.h \
	src/base/sqlite.c src/base/sqlite.h \
	src/base/state.c src/base/state.h \
	src/base/suggest.c src/base/suggest.h \
	src/base/table.c src/base/table.h \
	src/base/thread.c src/base/thread.h \
	src/base/utf8.h
BASE_LIBS = libbase.a $(XXHASH_LIBS) $(ZLIB_LIBS) $(ZSTD_LIBS) $(LZMA_LIBS) \
	$(BZIP2_LIBS) -lm

check_PROGRAMS += tests/unit/base_test
tests_unit_base_test_LDADD = $(BASE_LIBS) $(CRYPTO_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/lines_test
tests_unit_lines_test_LDADD = $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/ini_test
tests_unit_ini_test_LDADD = $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/loop_test
tests_unit_loop_test_LDADD = $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/json_test
tests_unit_json_test_LDADD = $(BASE_LIBS) $(CMOCKA_LIBS)
