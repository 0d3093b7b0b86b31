noinst_LIBRARIES += libnet.a
libnet_a_SOURCES = \
	src/net/connection.c src/net/connection.h \
	src/net/dns.c src/net/dns.h \
	src/net/guard.c src/net/guard.h \
	src/net/limits.c src/net/limits.h \
	src/net/listener.c src/net/listener.h \
	src/net/resolver.c src/net/resolver.h \
	src/net/tls.c src/net/tls.h
NET_LIBS = libnet.a $(CARES_LIBS) $(SSL_LIBS)

TESTS += tests/scenario/test_tls.py
check_PROGRAMS += tests/unit/tls_test
tests_unit_tls_test_LDADD = $(NET_LIBS) $(BASE_LIBS) $(CRYPTO_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/listener_test
tests_unit_listener_test_LDADD = $(NET_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
