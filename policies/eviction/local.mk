libpolicies_a_SOURCES += \
	policies/eviction/demoted.c policies/eviction/demoted.h \
	policies/eviction/guesses.c policies/eviction/guesses.h \
	policies/eviction/heap.c policies/eviction/heap.h \
	policies/eviction/lru.c \
	policies/eviction/ops.h \
	policies/eviction/queue.h \
	policies/eviction/queued.c policies/eviction/queued.h \
	policies/eviction/registry.c \
	policies/eviction/static.c
