libproxy_a_SOURCES += \
	src/proxy/background/background.c src/proxy/background/background.h \
	src/proxy/background/graph_file.c \
	src/proxy/background/groups.c \
	src/proxy/background/pacer.c src/proxy/background/pacer.h \
	src/proxy/background/recipe.c src/proxy/background/recipe.h \
	src/proxy/background/refill.c \
	src/proxy/background/private.h

check_PROGRAMS += tests/unit/pacer_test
tests_unit_pacer_test_LDADD = libproxy.a $(CMOCKA_LIBS)
TESTS += tests/scenario/test_groups.py
