noinst_LIBRARIES += libstore.a
libstore_a_SOURCES = \
	store/blob.c store/blob.h \
	store/budget.c \
	store/catalog.c \
	store/checksum.h \
	store/chunk.c store/chunk.h \
	store/claim.c store/claim.h \
	store/commit.c \
	store/database.c store/database.h \
	store/disk.c \
	store/file.c \
	store/index.c store/index.h \
	store/io.c store/io.h \
	store/janitor.c \
	store/load.c \
	store/map.c store/map.h \
	store/names.c \
	store/private.h \
	store/reader.c \
	store/record.c \
	store/save.c \
	store/scrub.c \
	store/store.c store/store.h \
	store/writer.c
STORE_LIBS = libstore.a libpolicies.a $(BASE_LIBS) $(SQLITE_LIBS) $(CRYPTO_LIBS)

STORE_KIT = tests/unit/store_kit.c tests/unit/store_kit.h

check_PROGRAMS += tests/unit/store_test
tests_unit_store_test_SOURCES = tests/unit/store_test.c $(STORE_KIT)
tests_unit_store_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)
