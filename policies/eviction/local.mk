libpolicies_a_SOURCES += \
	policies/eviction/auto.c \
	policies/eviction/belady.c \
	policies/eviction/both.c \
	policies/eviction/demoted.c policies/eviction/demoted.h \
	policies/eviction/fifo.c \
	policies/eviction/gds.c \
	policies/eviction/gdsf.c \
	policies/eviction/ghosts.c policies/eviction/ghosts.h \
	policies/eviction/greedy_dual.c policies/eviction/greedy_dual.h \
	policies/eviction/guesses.c policies/eviction/guesses.h \
	policies/eviction/heap.c policies/eviction/heap.h \
	policies/eviction/heat.c policies/eviction/heat.h \
	policies/eviction/history.c policies/eviction/history.h \
	policies/eviction/image.h \
	policies/eviction/infinite.c \
	policies/eviction/inter.c \
	policies/eviction/intra.c \
	policies/eviction/largest_size.c \
	policies/eviction/lfu.c \
	policies/eviction/lfu_size.c \
	policies/eviction/lfu_threshold.c \
	policies/eviction/lru.c \
	policies/eviction/lru_size.c \
	policies/eviction/lru_threshold.c \
	policies/eviction/ops.h \
	policies/eviction/queue.h \
	policies/eviction/queued.c policies/eviction/queued.h \
	policies/eviction/ranked.c policies/eviction/ranked.h \
	policies/eviction/registry.c \
	policies/eviction/relations.c policies/eviction/relations.h \
	policies/eviction/s3_fifo.c \
	policies/eviction/segments.c policies/eviction/segments.h \
	policies/eviction/semantic.c policies/eviction/semantic.h \
	policies/eviction/sieve.c \
	policies/eviction/size_tree.c policies/eviction/size_tree.h \
	policies/eviction/sized.c policies/eviction/sized.h \
	policies/eviction/static.c \
	policies/eviction/tuner.c policies/eviction/tuner.h

POLICY_KIT = tests/unit/policy_kit.c tests/unit/policy_kit.h
POLICY_TEST_LIBS = libpolicies.a $(BASE_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/auto_test tests/unit/eviction_test tests/unit/policy_property_test
tests_unit_auto_test_SOURCES = tests/unit/auto_test.c $(POLICY_KIT)
tests_unit_auto_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_eviction_test_SOURCES = tests/unit/eviction_test.c $(POLICY_KIT)
tests_unit_eviction_test_LDADD = $(POLICY_TEST_LIBS)
tests_unit_policy_property_test_SOURCES = tests/unit/policy_property_test.c $(POLICY_KIT)
tests_unit_policy_property_test_LDADD = $(POLICY_TEST_LIBS)

check_PROGRAMS += tests/unit/segments_test
tests_unit_segments_test_SOURCES = tests/unit/segments_test.c
tests_unit_segments_test_LDADD = $(POLICY_TEST_LIBS)

TESTS += tests/scenario/test_policies.py tests/scenario/test_policy_traces.py
