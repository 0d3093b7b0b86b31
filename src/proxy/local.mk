noinst_LIBRARIES += libproxy.a
libproxy_a_SOURCES = \
	src/proxy/access_log.c src/proxy/access_log.h \
	src/proxy/borrow.c src/proxy/borrow.h \
	src/proxy/bulk.c src/proxy/bulk.h \
	src/proxy/census.c src/proxy/census.h \
	src/proxy/checksum.c src/proxy/checksum.h \
	src/proxy/client.c src/proxy/client.h \
	src/proxy/confirm.c src/proxy/confirm.h \
	src/proxy/crowd.c src/proxy/crowd.h \
	src/proxy/deliver.c src/proxy/deliver.h \
	src/proxy/dispatch.c \
	src/proxy/errand.c src/proxy/errand.h \
	src/proxy/exchange.c src/proxy/exchange.h \
	src/proxy/fetch.c src/proxy/fetch.h \
	src/proxy/fetch_private.h \
	src/proxy/fetch_redirect.c \
	src/proxy/fetch_request.c \
	src/proxy/fetch_response.c \
	src/proxy/fetch_transport.c \
	src/proxy/fill.c src/proxy/fill.h \
	src/proxy/forward.c src/proxy/forward.h \
	src/proxy/frontend.c src/proxy/frontend.h \
	src/proxy/ftp.c src/proxy/ftp.h \
	src/proxy/gateway/greeting.c src/proxy/gateway/greeting.h \
	src/proxy/gateway/heartbeat.c src/proxy/gateway/heartbeat.h \
	src/proxy/gateway/intercept.c src/proxy/gateway/intercept.h \
	src/proxy/gateway/opening.c src/proxy/gateway/opening.h \
	src/proxy/gateway/steering.c src/proxy/gateway/steering.h \
	src/proxy/gateway/tls_relay.c src/proxy/gateway/tls_relay.h \
	src/proxy/guard.c src/proxy/guard.h \
	src/proxy/listener.c src/proxy/listener.h \
	src/proxy/lookup.c src/proxy/lookup.h \
	src/proxy/outcome.c src/proxy/outcome.h \
	src/proxy/peering.c src/proxy/peering.h \
	src/proxy/publish.c src/proxy/publish.h \
	src/proxy/relay.c src/proxy/relay.h \
	src/proxy/reply.c src/proxy/reply.h \
	src/proxy/request.c src/proxy/request.h \
	src/proxy/resolver.c src/proxy/resolver.h \
	src/proxy/server.c src/proxy/server.h \
	src/proxy/tunnel.c src/proxy/tunnel.h \
	src/proxy/twin.c src/proxy/twin.h \
	src/proxy/worker.c src/proxy/worker.h
include src/proxy/background/local.mk

TESTS += tests/scenario/test_ftp.py tests/scenario/test_mirrors.py tests/scenario/test_rules.py
