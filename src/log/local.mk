noinst_LIBRARIES += liblog.a
liblog_a_SOURCES = \
	src/log/access.c src/log/access.h \
	src/log/transfer.c src/log/transfer.h
LOG_LIBS = liblog.a $(HTTP_LIBS) $(CRYPTO_LIBS)

dist_man_MANS += man/lfcache-log.5

check_PROGRAMS += tests/unit/transfer_test
tests_unit_transfer_test_LDADD = $(LOG_LIBS) $(BASE_LIBS) $(JANSSON_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/access_test
tests_unit_access_test_LDADD = $(LOG_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

noinst_LIBRARIES += liblogreader.a
liblogreader_a_SOURCES = \
	src/log/entry.h \
	src/log/formats.c src/log/formats.h \
	src/log/parse_acng.c \
	src/log/parse_common.c \
	src/log/parse_csv.c \
	src/log/parse_json.c \
	src/log/parse_squid.c \
	src/log/parse_web.c \
	src/log/parser.c src/log/parser.h \
	src/log/reader.c src/log/reader.h \
	src/log/timestamp.c src/log/timestamp.h
LOG_READER_LIBS = liblogreader.a $(HTTP_LIBS) $(JANSSON_LIBS) $(CRYPTO_LIBS)
