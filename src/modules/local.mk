noinst_LIBRARIES += libmodules.a
libmodules_a_SOURCES = \
	src/modules/apt_cacher.c \
	src/modules/connected_cache.c \
	src/modules/gateway/greeting.c src/modules/gateway/greeting.h \
	src/modules/gateway/heartbeat.c src/modules/gateway/heartbeat.h \
	src/modules/gateway/intercept.c \
	src/modules/gateway/opening.c src/modules/gateway/opening.h \
	src/modules/gateway/steering.c src/modules/gateway/steering.h \
	src/modules/gateway/tls_relay.c \
	src/modules/lancache.c \
	src/modules/mirror.c \
	src/modules/modules.c src/modules/modules.h \
	src/modules/prefetch/graph_file.c \
	src/modules/prefetch/groups.c \
	src/modules/prefetch/prefetch.c src/modules/prefetch/prefetch.h \
	src/modules/prefetch/private.h \
	src/modules/prefetch/queue.c \
	src/modules/prefetch/recipe.c src/modules/prefetch/recipe.h \
	src/modules/prefetch/refill.c \
	src/modules/rekey.c \
	src/modules/revalidation.c \
	src/modules/torrent/bencode.c src/modules/torrent/bencode.h \
	src/modules/torrent/metainfo.c src/modules/torrent/metainfo.h \
	src/modules/torrent/web_seed.c

TESTS += tests/scenario/test_groups.py tests/scenario/test_mirrors.py
TESTS += tests/scenario/test_cache_released.py tests/scenario/test_rekey.py
TESTS += tests/scenario/test_apt_cacher.py tests/scenario/test_lancache.py \
	tests/scenario/test_torrents.py
