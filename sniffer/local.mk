noinst_LIBRARIES += libsniffer.a
libsniffer_a_SOURCES = \
	sniffer/backlog.c sniffer/backlog.h \
	sniffer/budget.c sniffer/budget.h \
	sniffer/capture.c sniffer/capture.h \
	sniffer/dispatch.c sniffer/dispatch.h \
	sniffer/fanout.c sniffer/fanout.h \
	sniffer/files.c sniffer/files.h \
	sniffer/flow.h \
	sniffer/fragments.c sniffer/fragments.h \
	sniffer/hasher.c sniffer/hasher.h \
	sniffer/reassembly.c sniffer/reassembly.h \
	sniffer/recorder.c sniffer/recorder.h \
	sniffer/live.c sniffer/live.h \
	sniffer/logfile.c sniffer/logfile.h \
	sniffer/opener.c sniffer/opener.h \
	sniffer/packet.c sniffer/packet.h \
	sniffer/pcapng.c sniffer/pcapng.h \
	sniffer/protocol.h \
	sniffer/protocols/bittorrent.c \
	sniffer/protocols/ftp.c \
	sniffer/protocols/ftp_data.c sniffer/protocols/ftp_data.h \
	sniffer/protocols/http.c \
	sniffer/protocols/http_body.c sniffer/protocols/http_body.h \
	sniffer/protocols/http_head.c sniffer/protocols/http_head.h \
	sniffer/protocols/http_queue.c sniffer/protocols/http_queue.h \
	sniffer/protocols/list.h \
	sniffer/protocols/quic.c \
	sniffer/protocols/quic_initial.c sniffer/protocols/quic_initial.h \
	sniffer/protocols/tls.c \
	sniffer/settings.c sniffer/settings.h \
	sniffer/signals.c sniffer/signals.h \
	sniffer/source.c sniffer/source.h \
	sniffer/summary.c sniffer/summary.h \
	sniffer/tcp.c sniffer/tcp.h \
	sniffer/totals.c sniffer/totals.h \
	sniffer/tracker.c sniffer/tracker.h \
	sniffer/transfer.c sniffer/transfer.h
SNIFFER_LIBS = libsniffer.a libhttp.a $(LOG_LIBS) $(BASE_LIBS) $(PCAP_LIBS)

sbin_PROGRAMS += filestats
filestats_SOURCES = sniffer/main.c
filestats_LDADD = $(SNIFFER_LIBS)
dist_man_MANS += man/filestats.8

TESTS += \
	tests/scenario/test_filestats_command.py \
	tests/scenario/test_filestats_http.py \
	tests/scenario/test_filestats_live.py \
	tests/scenario/test_filestats_packets.py \
	tests/scenario/test_filestats_protocols.py

EXTRA_PROGRAMS += tests/bench/skim
tests_bench_skim_LDADD = $(BASE_LIBS) $(PCAP_LIBS)
bench: tests/bench/skim
