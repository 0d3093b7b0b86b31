noinst_LIBRARIES += libproxy.a
libproxy_a_SOURCES = \
	src/proxy/config.c src/proxy/config.h \
	src/proxy/counters.h \
	src/proxy/options.c src/proxy/options.h \
	src/proxy/server.h
