libsim_a_SOURCES += \
	src/sim/groups/filter.c src/sim/groups/filter.h \
	src/sim/groups/groups.c src/sim/groups/groups.h \
	src/sim/groups/predict.c \
	src/sim/groups/predictability.c src/sim/groups/predictability.h \
	src/sim/groups/replay.c src/sim/groups/replay.h \
	src/sim/groups/section.c \
	src/sim/groups/successors.c src/sim/groups/successors.h

TESTS += tests/scenario/test_sim_groups.py
