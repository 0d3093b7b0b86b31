noinst_LIBRARIES += libstore.a
libstore_a_SOURCES = \
	store/blob.c store/blob.h \
	store/budget.c \
	store/catalog.c \
	store/checksum.h \
	store/chunk.c store/chunk.h \
	store/claim.c store/claim.h \
	store/commit.c \
	store/content.c store/content.h \
	store/daily.c \
	store/disk.c \
	store/events.c store/events.h \
	store/file.c \
	store/index.c store/index.h \
	store/index_file.c store/index_file.h \
	store/index_tallies.c \
	store/io.c store/io.h \
	store/janitor.c \
	store/lessons.c \
	store/load.c \
	store/manage.h \
	store/map.c store/map.h \
	store/merge.c \
	store/names.c \
	store/pins.c \
	store/private.h \
	store/reader.c \
	store/record.c \
	store/save.c \
	store/scrub.c \
	store/store.c store/store.h \
	store/verify.c \
	store/walk.c \
	store/writer.c
STORE_LIBS = libstore.a libpolicies.a $(BASE_LIBS) $(SQLITE_LIBS) $(CRYPTO_LIBS)

STORE_KIT = tests/unit/store_kit.c tests/unit/store_kit.h

check_PROGRAMS += tests/unit/store_test
tests_unit_store_test_SOURCES = tests/unit/store_test.c $(STORE_KIT)
tests_unit_store_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_manage_test
tests_unit_store_manage_test_SOURCES = tests/unit/store_manage_test.c $(STORE_KIT)
tests_unit_store_manage_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_content_test
tests_unit_store_content_test_SOURCES = tests/unit/store_content_test.c $(STORE_KIT)
tests_unit_store_content_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_fault_test
tests_unit_store_fault_test_SOURCES = tests/unit/store_fault_test.c $(STORE_KIT) \
	tests/unit/store_tap.c tests/unit/store_tap.h
tests_unit_store_fault_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_model_test
tests_unit_store_model_test_SOURCES = tests/unit/store_model_test.c $(STORE_KIT)
tests_unit_store_model_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_damage_test
tests_unit_store_damage_test_SOURCES = tests/unit/store_damage_test.c $(STORE_KIT)
tests_unit_store_damage_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

TESTS += tests/scenario/test_format.py tests/scenario/test_same_content.py
