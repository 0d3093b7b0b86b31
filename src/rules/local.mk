noinst_LIBRARIES += librules.a
librules_a_SOURCES = \
	src/rules/advice.c src/rules/advice.h \
	src/rules/location.c src/rules/location.h \
	src/rules/pattern.c src/rules/pattern.h \
	src/rules/related.c src/rules/related.h \
	src/rules/route.c src/rules/route.h \
	src/rules/rules.c src/rules/rules.h src/rules/rules_private.h src/rules/rules_read.c \
	src/rules/ruling.c src/rules/ruling.h
nodist_librules_a_SOURCES = shipped_rules.c
RULES_LIBS = librules.a $(HTTP_LIBS)

check_PROGRAMS += tests/unit/advice_test
tests_unit_advice_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

# The shipped rules are built in, so that lfcd needs no file to run.
dist_pkgdata_DATA = etc/shipped.rules
dist_man_MANS += man/lfcd.rules.5
CLEANFILES += shipped_rules.c
shipped_rules.c: etc/shipped.rules
	$(AM_V_GEN){ echo 'const unsigned char shipped_rules[] = {' && \
	    od -An -v -tu1 $(srcdir)/etc/shipped.rules | sed 's/[0-9][0-9]*/&,/g' && \
	    echo '0};'; } >$@.new && mv $@.new $@

check_PROGRAMS += tests/unit/rules_test
tests_unit_rules_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/shipped_rules_test
tests_unit_shipped_rules_test_LDADD = $(RULES_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
