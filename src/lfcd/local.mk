sbin_PROGRAMS += lfcd
lfcd_SOURCES = src/lfcd/dns_records.c src/lfcd/dns_records.h \
	src/lfcd/handover.c src/lfcd/handover.h src/lfcd/life.c src/lfcd/life.h src/lfcd/main.c
lfcd_LDADD = $(ADMIN_LIBS) libmodules.a libproxy.a libcache.a $(PEER_LIBS) libupstream.a \
	$(NET_LIBS) $(STATS_LIBS) libconfig.a \
	libplacement.a libprediction.a $(RULES_LIBS) $(LOG_LIBS) $(STORE_LIBS) $(CRYPTO_LIBS)

dist_man_MANS += man/lfcd.8
TESTS += tests/scenario/test_manuals.py tests/scenario/test_upgrade.py
