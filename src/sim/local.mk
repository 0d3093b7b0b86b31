noinst_LIBRARIES += libsim.a
libsim_a_SOURCES = \
	src/sim/agenda.c src/sim/agenda.h \
	src/sim/catalogue.c src/sim/catalogue.h \
	src/sim/commands.c src/sim/commands.h \
	src/sim/extents.c src/sim/extents.h \
	src/sim/generate/blast.c \
	src/sim/generate/campus.c \
	src/sim/generate/generate.c src/sim/generate/generate.h \
	src/sim/generate/zipf.c \
	src/sim/numbering.c src/sim/numbering.h \
	src/sim/parallel.c src/sim/parallel.h \
	src/sim/replay.c src/sim/replay.h \
	src/sim/report/answer.c \
	src/sim/report/bandwidth.c \
	src/sim/report/census.c src/sim/report/census.h \
	src/sim/report/chart.c src/sim/report/chart.h \
	src/sim/report/curves.c \
	src/sim/report/markup.c src/sim/report/markup.h \
	src/sim/report/min_size.c \
	src/sim/report/page.c src/sim/report/page.h \
	src/sim/report/repeats.c \
	src/sim/report/report.c \
	src/sim/report/sections.h \
	src/sim/report/sharing.c src/sim/report/sharing.h \
	src/sim/report/study.c src/sim/report/study.h \
	src/sim/report/tops.c \
	src/sim/report/traffic.c \
	src/sim/request.h \
	src/sim/rows.c src/sim/rows.h \
	src/sim/run.c src/sim/run.h \
	src/sim/spool.c src/sim/spool.h \
	src/sim/trace.c src/sim/trace.h
include src/sim/cluster/local.mk
include src/sim/groups/local.mk
SIM_LIBS = libsim.a libplacement.a libprediction.a libpolicies.a $(RULES_LIBS) $(LOG_READER_LIBS) $(LOG_LIBS) $(BASE_LIBS)

bin_PROGRAMS += lfcsim
lfcsim_SOURCES = src/sim/main.c
lfcsim_LDADD = $(SIM_LIBS)
dist_man_MANS += man/lfcsim.1

TESTS += \
	tests/scenario/test_sim_generate.py \
	tests/scenario/test_sim_daemon.py \
	tests/scenario/test_sim_logs.py \
	tests/scenario/test_sim_replay.py \
	tests/scenario/test_sim_report.py
