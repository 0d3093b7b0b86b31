noinst_LIBRARIES += libpeer.a
libpeer_a_SOURCES = \
	src/peer/directory/answer.c src/peer/directory/answer.h \
	src/peer/directory/backlog.c src/peer/directory/backlog.h \
	src/peer/directory/client.c src/peer/directory/client.h \
	src/peer/directory/directory.h \
	src/peer/directory/messages.c src/peer/directory/messages.h \
	src/peer/directory/roster.c src/peer/directory/roster.h \
	src/peer/directory/service.c src/peer/directory/service.h \
	src/peer/directory/state.c src/peer/directory/state.h \
	src/peer/directory/state_file.c src/peer/directory/state_file.h \
	src/peer/directory/state_open.c \
	src/peer/directory/state_sqlite.c \
	src/peer/node/bans.c \
	src/peer/node/forward_in.c \
	src/peer/node/forward_out.c \
	src/peer/node/leases.c \
	src/peer/node/members.c \
	src/peer/node/node.c src/peer/node/node.h \
	src/peer/node/notices.c \
	src/peer/node/private.h \
	src/peer/node/pull.c src/peer/node/pull.h \
	src/peer/node/purge.c \
	src/peer/node/search.c src/peer/node/search.h \
	src/peer/node/supply.c \
	src/peer/node/sync.c \
	src/peer/node/transfer.c src/peer/node/transfer.h \
	src/peer/rpc/auth.c src/peer/rpc/auth.h \
	src/peer/rpc/call.c src/peer/rpc/call.h \
	src/peer/rpc/frame.c src/peer/rpc/frame.h \
	src/peer/rpc/secret.c src/peer/rpc/secret.h \
	src/peer/rpc/server.c src/peer/rpc/server.h \
	src/peer/rpc/wire.c src/peer/rpc/wire.h
PEER_LIBS = libpeer.a libupstream.a $(MHD_LIBS) $(CURL_LIBS) $(SQLITE_LIBS) $(CRYPTO_LIBS) $(HIREDIS_LIBS)

if HAVE_HIREDIS
libpeer_a_SOURCES += src/peer/directory/redis.c src/peer/directory/redis.h src/peer/directory/state_redis.c
nodist_libpeer_a_SOURCES = redis_script.c
endif
EXTRA_DIST += src/peer/directory/state_redis.lua
CLEANFILES += redis_script.c

# The script as a C string.
redis_script.c: src/peer/directory/state_redis.lua
	$(AM_V_GEN){ echo 'const char redis_script[] =' && \
	    sed -e 's/[\\"]/\\&/g' -e 's/.*/"&\\n"/' $(srcdir)/src/peer/directory/state_redis.lua && \
	    echo ';'; } >$@.new && mv $@.new $@

check_PROGRAMS += tests/unit/directory_test tests/unit/peer_auth_test
tests_unit_directory_test_LDADD = $(PEER_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
tests_unit_peer_auth_test_LDADD = $(PEER_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
TESTS += tests/scenario/test_cluster.py tests/scenario/test_cluster_faults.py \
	tests/scenario/test_cluster_placement.py tests/scenario/test_cluster_redis.py \
	tests/scenario/test_cluster_purge.py tests/scenario/test_cluster_released.py \
	tests/scenario/test_cluster_trust.py

EXTRA_PROGRAMS += tests/bench/directory_load
tests_bench_directory_load_LDADD = $(PEER_LIBS) $(RULES_LIBS) $(BASE_LIBS)
bench: tests/bench/directory_load
