noinst_LIBRARIES += librules.a
librules_a_SOURCES = \
	src/rules/advice.c src/rules/advice.h \
	src/rules/cache_domains.c \
	src/rules/fingerprint.c \
	src/rules/location.c src/rules/location.h \
	src/rules/pattern.c src/rules/pattern.h \
	src/rules/read_ahead.c src/rules/read_ahead.h \
	src/rules/related.c src/rules/related.h \
	src/rules/route.c src/rules/route.h \
	src/rules/rules.c src/rules/rules.h src/rules/rules_private.h src/rules/rules_read.c \
	src/rules/ruling.c src/rules/ruling.h \
	src/rules/treatment.c src/rules/treatment.h \
	src/rules/section.c \
	src/rules/spelling.c src/rules/spelling.h
nodist_librules_a_SOURCES = shipped_rules.c
RULES_LIBS = librules.a $(HTTP_LIBS) $(JANSSON_LIBS)

check_PROGRAMS += tests/unit/advice_test
tests_unit_advice_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

# The shipped rules are built in, so that lfcd needs no file to run.
dist_pkgdata_DATA = etc/shipped.rules
dist_man_MANS += man/lfcd.rules.5
CLEANFILES += shipped_rules.c
EXTRA_DIST += src/rules/fingerprint.rules
rule_files = etc/shipped.rules src/rules/fingerprint.rules
shipped_rules.c: $(rule_files)
	$(AM_V_GEN)for file in $(rule_files); do \
	    echo "const unsigned char $$(basename $$file | tr . _)[] = {" && \
	    od -An -v -tu1 $(srcdir)/$$file | sed 's/[0-9][0-9]*/&,/g' && echo '0};' || exit; \
	done >$@.new && mv $@.new $@

check_PROGRAMS += tests/unit/rules_test
tests_unit_rules_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/shipped_rules_test
tests_unit_shipped_rules_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

TESTS += tests/scenario/test_cache_domains.py tests/scenario/test_dns_records.py \
	tests/scenario/test_services.py
