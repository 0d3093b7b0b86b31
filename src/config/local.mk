noinst_LIBRARIES += libconfig.a
libconfig_a_SOURCES = \
	src/config/check.h src/config/check_files.c src/config/check_network.c \
	src/config/cluster.c src/config/cluster.h \
	src/config/config.c src/config/config.h \
	src/config/disks.c src/config/disks.h \
	src/config/environment.c src/config/environment.h \
	src/config/findings.c src/config/findings.h \
	src/config/options.c src/config/options.h \
	src/config/places.c src/config/places.h \
	src/config/registries.c src/config/registries.h

dist_man_MANS += man/lfcd.conf.5
TESTS += tests/scenario/test_check.py
TESTS += tests/scenario/test_environment.py
