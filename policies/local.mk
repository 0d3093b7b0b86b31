noinst_LIBRARIES += libpolicies.a
libpolicies_a_SOURCES = policies/policy.c policies/policy.h

include policies/eviction/local.mk
