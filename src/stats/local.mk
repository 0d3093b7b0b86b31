noinst_LIBRARIES += libstats.a
libstats_a_SOURCES = \
	src/stats/counters.h \
	src/stats/history.c src/stats/history.h \
	src/stats/ranking.c src/stats/ranking.h \
	src/stats/timeline.c src/stats/timeline.h
STATS_LIBS = libstats.a $(JANSSON_LIBS)

check_PROGRAMS += tests/unit/history_test
tests_unit_history_test_LDADD = $(STATS_LIBS) $(LOG_LIBS) $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
