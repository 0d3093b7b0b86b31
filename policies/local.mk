noinst_LIBRARIES += libpolicies.a
libpolicies_a_SOURCES = policies/admission.h policies/policy.c policies/policy.h

include policies/eviction/local.mk
