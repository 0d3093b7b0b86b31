noinst_LIBRARIES += libstore.a
libstore_a_SOURCES = \
	store/blob.h \
	store/checksum.h \
	store/content.c store/content.h \
	store/disks.c store/disks.h \
	store/events.c store/events.h \
	store/io.c store/io.h \
	store/manage.h \
	store/names.c \
	store/pins.c \
	store/private.h \
	store/reader.c \
	store/store.c store/store.h \
	store/writer.c store/writer.h \
	store/catalog/binding.c \
	store/catalog/budget.c \
	store/catalog/catalog.h \
	store/catalog/charge.c \
	store/catalog/journal.c \
	store/catalog/notices.c \
	store/catalog/quota.c \
	store/catalog/removal.c \
	store/catalog/requests.c \
	store/catalog/room.c \
	store/catalog/split.c \
	store/catalog/tables.c \
	store/disk/directory.c \
	store/disk/disk.h \
	store/disk/lane.c store/disk/lane.h \
	store/disk/mounts.c \
	store/disk/space.c \
	store/disk/trash.c \
	store/index/connections.c store/index/connections.h \
	store/index/index.c store/index/index.h \
	store/index/map.c store/index/map.h \
	store/index/policy_state.c \
	store/index/tallies.c \
	store/object/blob.c \
	store/object/chunk.c store/object/chunk.h \
	store/object/claim.c store/object/claim.h \
	store/object/file.c \
	store/object/object.h \
	store/object/record.c \
	store/tasks/check.c \
	store/tasks/commit.c \
	store/tasks/daily.c \
	store/tasks/drain.c \
	store/tasks/load.c \
	store/tasks/maintainer.c \
	store/tasks/merge.c \
	store/tasks/monitor.c \
	store/tasks/notify.c \
	store/tasks/open.c \
	store/tasks/policy_state.c \
	store/tasks/quotas.c \
	store/tasks/save.c \
	store/tasks/scrub.c \
	store/tasks/tasks.h \
	store/tasks/trim.c \
	store/tasks/upkeep.c \
	store/tasks/verify.c \
	store/tasks/walk.c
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

check_PROGRAMS += tests/unit/store_disks_test
tests_unit_store_disks_test_SOURCES = tests/unit/store_disks_test.c $(STORE_KIT)
tests_unit_store_disks_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/store_release_test
tests_unit_store_release_test_SOURCES = tests/unit/store_release_test.c $(STORE_KIT)
tests_unit_store_release_test_LDADD = $(STORE_LIBS) $(CMOCKA_LIBS)

TESTS += tests/scenario/test_format.py tests/scenario/test_same_content.py
TESTS += tests/scenario/test_disks.py tests/scenario/test_release_day.py
