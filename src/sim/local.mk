noinst_LIBRARIES += libsim.a
libsim_a_SOURCES = \
	src/sim/agenda.c src/sim/agenda.h \
	src/sim/catalogue.c src/sim/catalogue.h \
	src/sim/commands.c src/sim/commands.h \
	src/sim/extents.c src/sim/extents.h \
	src/sim/numbering.c src/sim/numbering.h \
	src/sim/parallel.c src/sim/parallel.h \
	src/sim/replay.c src/sim/replay.h \
	src/sim/request.h \
	src/sim/rows.c src/sim/rows.h \
	src/sim/run.c src/sim/run.h \
	src/sim/spool.c src/sim/spool.h \
	src/sim/trace.c src/sim/trace.h
SIM_LIBS = libsim.a libpolicies.a $(LOG_READER_LIBS) $(BASE_LIBS)

bin_PROGRAMS += lfcsim
lfcsim_SOURCES = src/sim/main.c
lfcsim_LDADD = $(SIM_LIBS)
