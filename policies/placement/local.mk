noinst_LIBRARIES += libplacement.a
libplacement_a_SOURCES = \
	policies/placement/age_summary.h \
	policies/placement/chance.c \
	policies/placement/forwarder.h \
	policies/placement/gms.c \
	policies/placement/hint.c \
	policies/placement/kinds.c \
	policies/placement/lac.c \
	policies/placement/inventory.c policies/placement/inventory.h \
	policies/placement/peers.c policies/placement/peers.h \
	policies/placement/placement.c policies/placement/placement.h

check_PROGRAMS += tests/unit/placement_test
tests_unit_placement_test_LDADD = libplacement.a libpolicies.a $(BASE_LIBS) $(CMOCKA_LIBS)
