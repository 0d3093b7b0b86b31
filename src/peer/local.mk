noinst_LIBRARIES += libpeer.a
libpeer_a_SOURCES = \
	src/peer/answer.c src/peer/answer.h \
	src/peer/auth.c src/peer/auth.h \
	src/peer/backlog.c src/peer/backlog.h \
	src/peer/call.c src/peer/call.h \
	src/peer/client.c src/peer/client.h \
	src/peer/directory.h \
	src/peer/frame.c src/peer/frame.h \
	src/peer/messages.c src/peer/messages.h \
	src/peer/node/arrival.c \
	src/peer/node/claims.c \
	src/peer/node/departure.c \
	src/peer/node/members.c \
	src/peer/node/node.c src/peer/node/node.h src/peer/node/private.h \
	src/peer/node/notices.c \
	src/peer/node/parcel.c src/peer/node/parcel.h \
	src/peer/node/pull.c src/peer/node/pull.h \
	src/peer/node/search.c src/peer/node/search.h \
	src/peer/node/supply.c \
	src/peer/roster.c src/peer/roster.h \
	src/peer/secret.c src/peer/secret.h \
	src/peer/server.c src/peer/server.h \
	src/peer/service.c src/peer/service.h \
	src/peer/state.c src/peer/state.h src/peer/state_sqlite.c \
	src/peer/state_file.c src/peer/state_file.h \
	src/peer/wire.c src/peer/wire.h
PEER_LIBS = libpeer.a libupstream.a $(MHD_LIBS) $(CURL_LIBS) $(SQLITE_LIBS) $(CRYPTO_LIBS) $(HIREDIS_LIBS)

if HAVE_HIREDIS
libpeer_a_SOURCES += src/peer/redis.c src/peer/redis.h src/peer/state_redis.c
nodist_libpeer_a_SOURCES = redis_script.c
endif
EXTRA_DIST += src/peer/state_redis.lua
CLEANFILES += redis_script.c

# The script as a C string.
redis_script.c: src/peer/state_redis.lua
	$(AM_V_GEN){ echo 'const char redis_script[] =' && \
	    sed -e 's/[\\"]/\\&/g' -e 's/.*/"&\\n"/' $(srcdir)/src/peer/state_redis.lua && \
	    echo ';'; } >$@.new && mv $@.new $@

check_PROGRAMS += tests/unit/directory_test tests/unit/peer_auth_test
tests_unit_directory_test_LDADD = $(PEER_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
tests_unit_peer_auth_test_LDADD = $(PEER_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
TESTS += tests/scenario/test_cluster.py tests/scenario/test_cluster_faults.py \
	tests/scenario/test_cluster_placement.py tests/scenario/test_cluster_redis.py \
	tests/scenario/test_cluster_trust.py

EXTRA_PROGRAMS += tests/bench/directory_load
tests_bench_directory_load_LDADD = $(PEER_LIBS) $(HTTP_LIBS) $(BASE_LIBS)
bench: tests/bench/directory_load
