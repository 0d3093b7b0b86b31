libsim_a_SOURCES += \
	src/sim/cluster/cluster.c src/sim/cluster/cluster.h \
	src/sim/cluster/commonality.c src/sim/cluster/commonality.h \
	src/sim/cluster/directory.c src/sim/cluster/directory.h \
	src/sim/cluster/node.c src/sim/cluster/node.h \
	src/sim/cluster/replay.c src/sim/cluster/replay.h \
	src/sim/cluster/section.c \
	src/sim/cluster/units.c src/sim/cluster/units.h

TESTS += tests/scenario/test_sim_cluster.py
