noinst_LIBRARIES += libupstream.a
libupstream_a_SOURCES = \
	src/upstream/continuation.c src/upstream/continuation.h \
	src/upstream/destination.c src/upstream/destination.h \
	src/upstream/driver.c src/upstream/driver.h \
	src/upstream/egress.c src/upstream/egress.h \
	src/upstream/fallbacks.c src/upstream/fallbacks.h \
	src/upstream/fetch.c src/upstream/fetch.h \
	src/upstream/ftp.c \
	src/upstream/health.c src/upstream/health.h \
	src/upstream/http.c \
	src/upstream/http_request.c src/upstream/http_request.h \
	src/upstream/keepalive.c src/upstream/keepalive.h \
	src/upstream/plain.c \
	src/upstream/plan.c src/upstream/plan.h \
	src/upstream/redirect.c src/upstream/redirect.h \
	src/upstream/response_head.c src/upstream/response_head.h \
	src/upstream/source.h \
	src/upstream/uplink.c src/upstream/uplink.h \
	src/upstream/upload.c src/upstream/upload.h \
	src/upstream/upstream.h \
	src/upstream/verifier.c src/upstream/verifier.h

check_PROGRAMS += tests/unit/uplink_test
tests_unit_uplink_test_LDADD = libupstream.a $(BASE_LIBS) $(CMOCKA_LIBS)
TESTS += tests/scenario/test_uplink.py
TESTS += tests/scenario/test_fallbacks.py tests/scenario/test_ftp.py \
	tests/scenario/test_slow_clients.py
