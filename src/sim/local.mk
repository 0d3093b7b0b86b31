noinst_LIBRARIES += libsim.a
libsim_a_SOURCES = \
	src/sim/agenda.c src/sim/agenda.h \
	src/sim/cache.c src/sim/cache.h \
	src/sim/catalogue.c src/sim/catalogue.h \
	src/sim/commands.c src/sim/commands.h \
	src/sim/extents.c src/sim/extents.h \
	src/sim/further.c src/sim/further.h \
	src/sim/generate/blast.c \
	src/sim/generate/campus.c \
	src/sim/generate/draw.c \
	src/sim/generate/generate.c src/sim/generate/generate.h \
	src/sim/generate/zipf.c \
	src/sim/profile.c src/sim/profile.h \
	src/sim/keyer.c src/sim/keyer.h \
	src/sim/load.c src/sim/load.h \
	src/sim/model.c src/sim/model.h \
	src/sim/numbering.c src/sim/numbering.h \
	src/sim/parallel.c src/sim/parallel.h \
	src/sim/replay.c src/sim/replay.h \
	src/sim/report/accounts.c \
	src/sim/report/answer.c \
	src/sim/report/bandwidth.c \
	src/sim/report/beyond.c \
	src/sim/report/chart.c src/sim/report/chart.h \
	src/sim/report/confidence.c src/sim/report/confidence.h \
	src/sim/report/curves.c \
	src/sim/report/detail.c src/sim/report/detail.h \
	src/sim/report/markup.c src/sim/report/markup.h \
	src/sim/report/meter.c src/sim/report/meter.h \
	src/sim/report/min_size.c \
	src/sim/report/page.c src/sim/report/page.h \
	src/sim/report/ranking.h \
	src/sim/report/report.c \
	src/sim/report/sections.h \
	src/sim/report/study.c src/sim/report/study.h \
	src/sim/report/tops.c \
	src/sim/report/traffic.c \
	src/sim/replay_command.c \
	src/sim/request.h \
	src/sim/rows.c src/sim/rows.h \
	src/sim/run.c src/sim/run.h \
	src/sim/sample.c src/sim/sample.h \
	src/sim/spool.c src/sim/spool.h \
	src/sim/stage.c src/sim/stage.h \
	src/sim/trace.c src/sim/trace.h
nodist_libsim_a_SOURCES = report_style.c
include src/sim/cluster/local.mk
include src/sim/groups/local.mk
SIM_LIBS = libsim.a libconfig.a libplacement.a libprediction.a libpolicies.a $(RULES_LIBS) \
	$(LOG_READER_LIBS) $(LOG_LIBS) $(BASE_LIBS)

EXTRA_DIST += src/sim/report/report.css
CLEANFILES += report_style.c
report_style.c: src/sim/report/report.css
	$(AM_V_GEN){ echo 'const unsigned char report_style[] = {' && \
	    od -An -v -tu1 $(srcdir)/src/sim/report/report.css | sed 's/[0-9][0-9]*/&,/g' && \
	    echo '0};'; } >$@.new && mv $@.new $@

bin_PROGRAMS += lfcsim
lfcsim_SOURCES = src/sim/main.c
lfcsim_LDADD = $(SIM_LIBS)
dist_man_MANS += man/lfcsim.1

TESTS += \
	tests/scenario/test_sim_generate.py \
	tests/scenario/test_sim_daemon.py \
	tests/scenario/test_sim_logs.py \
	tests/scenario/test_sim_model.py \
	tests/scenario/test_sim_replay.py \
	tests/scenario/test_sim_report.py
