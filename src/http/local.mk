noinst_LIBRARIES += libhttp.a
libhttp_a_SOURCES = \
	src/http/date.c src/http/date.h \
	src/http/digest.c src/http/digest.h \
	src/http/directives.c src/http/directives.h \
	src/http/fields.c src/http/fields.h \
	src/http/freshness.c src/http/freshness.h \
	src/http/ftp.c src/http/ftp.h \
	src/http/hello.c src/http/hello.h \
	src/http/parser.c src/http/parser.h \
	src/http/path.c src/http/path.h \
	src/http/query.c src/http/query.h \
	src/http/range.c src/http/range.h \
	src/http/request.c src/http/request.h \
	src/http/response.c src/http/response.h \
	src/http/status.c src/http/status.h \
	src/http/url.c src/http/url.h \
	src/http/validator.c src/http/validator.h \
	src/http/vary.c src/http/vary.h
HTTP_LIBS = libhttp.a $(CURL_LIBS)

check_PROGRAMS += tests/unit/http_test
tests_unit_http_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/url_test
tests_unit_url_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/ftp_gateway_test
tests_unit_ftp_gateway_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/digest_test
tests_unit_digest_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CRYPTO_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/parser_test
tests_unit_parser_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
