noinst_LIBRARIES += libstats.a
libstats_a_SOURCES = \
	src/stats/counters.h \
	src/stats/history.c src/stats/history.h \
	src/stats/meter.c src/stats/meter.h \
	src/stats/ranking.c src/stats/ranking.h \
	src/stats/services.c src/stats/services.h \
	src/stats/timeline.c src/stats/timeline.h \
	src/stats/traffic.c src/stats/traffic.h \
	src/stats/usage.c src/stats/usage.h \
	src/stats/verdicts.c src/stats/verdicts.h
STATS_LIBS = libstats.a $(JANSSON_LIBS)

check_PROGRAMS += tests/unit/history_test
tests_unit_history_test_LDADD = $(STATS_LIBS) $(LOG_LIBS) $(HTTP_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
TESTS += tests/scenario/test_usage.py
