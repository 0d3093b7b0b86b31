noinst_LIBRARIES += libproxy.a
libproxy_a_SOURCES = \
	src/proxy/access_log.c src/proxy/access_log.h \
	src/proxy/check.c src/proxy/check.h \
	src/proxy/client.c src/proxy/client.h \
	src/proxy/delivery.c src/proxy/delivery.h \
	src/proxy/directories.c src/proxy/directories.h \
	src/proxy/exchange.c src/proxy/exchange.h \
	src/proxy/internal.c src/proxy/internal.h \
	src/proxy/module.h \
	src/proxy/peering.c src/proxy/peering.h \
	src/proxy/relay.c src/proxy/relay.h \
	src/proxy/reply.c src/proxy/reply.h \
	src/proxy/report.c src/proxy/report.h \
	src/proxy/rewrite.c src/proxy/rewrite.h \
	src/proxy/server.c src/proxy/server.h \
	src/proxy/sink.c src/proxy/sink.h \
	src/proxy/tunnel.c src/proxy/tunnel.h \
	src/proxy/worker.c src/proxy/worker.h

TESTS += tests/scenario/test_rules.py
