noinst_LIBRARIES += libhttp.a
libhttp_a_SOURCES = \
	src/http/advice.c src/http/advice.h \
	src/http/date.c src/http/date.h \
	src/http/digest.c src/http/digest.h \
	src/http/directives.c src/http/directives.h \
	src/http/fields.c src/http/fields.h \
	src/http/freshness.c src/http/freshness.h \
	src/http/kinship.c src/http/kinship.h \
	src/http/ftp.c src/http/ftp.h \
	src/http/hello.c src/http/hello.h \
	src/http/location.c src/http/location.h \
	src/http/path.c src/http/path.h \
	src/http/pattern.c src/http/pattern.h \
	src/http/range.c src/http/range.h \
	src/http/response.c src/http/response.h \
	src/http/route.c src/http/route.h \
	src/http/rules.c src/http/rules.h src/http/rules_private.h src/http/rules_read.c \
	src/http/ruling.c src/http/ruling.h \
	src/http/url.c src/http/url.h \
	src/http/validator.c src/http/validator.h \
	src/http/vary.c src/http/vary.h
nodist_libhttp_a_SOURCES = shipped_rules.c
HTTP_LIBS = libhttp.a $(CURL_LIBS)

check_PROGRAMS += tests/unit/advice_test
tests_unit_advice_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

# The shipped rules are built in, so that lfcd needs no file to run.
dist_pkgdata_DATA = etc/shipped.rules
dist_man_MANS += man/lfcd.rules.5
CLEANFILES += shipped_rules.c
shipped_rules.c: etc/shipped.rules
	$(AM_V_GEN){ echo 'const unsigned char shipped_rules[] = {' && \
	    od -An -v -tu1 $(srcdir)/etc/shipped.rules | sed 's/[0-9][0-9]*/&,/g' && \
	    echo '0};'; } >$@.new && mv $@.new $@

check_PROGRAMS += tests/unit/http_test
tests_unit_http_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/url_test
tests_unit_url_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/rules_test
tests_unit_rules_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/shipped_rules_test
tests_unit_shipped_rules_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/ftp_gateway_test
tests_unit_ftp_gateway_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/digest_test
tests_unit_digest_test_LDADD = $(HTTP_LIBS) $(BASE_LIBS) $(CRYPTO_LIBS) $(CMOCKA_LIBS)
