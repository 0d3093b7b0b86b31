noinst_LIBRARIES += liblog.a
liblog_a_SOURCES = \
	src/log/transfer.c src/log/transfer.h
LOG_LIBS = liblog.a $(CRYPTO_LIBS)

dist_man_MANS += man/lfcache-log.5

check_PROGRAMS += tests/unit/transfer_test
tests_unit_transfer_test_LDADD = $(LOG_LIBS) $(BASE_LIBS) $(JANSSON_LIBS) $(CMOCKA_LIBS)
