noinst_LIBRARIES += libsniffer.a
libsniffer_a_SOURCES = \
	sniffer/backlog.c sniffer/backlog.h \
	sniffer/budget.c sniffer/budget.h \
	sniffer/cursor.h \
	sniffer/dispatch.c sniffer/dispatch.h \
	sniffer/flow.h \
	sniffer/fragments.c sniffer/fragments.h \
	sniffer/hasher.c sniffer/hasher.h \
	sniffer/jigsaw.c sniffer/jigsaw.h \
	sniffer/ledger.c sniffer/ledger.h \
	sniffer/logfile.c sniffer/logfile.h \
	sniffer/opener.c sniffer/opener.h \
	sniffer/packet.c sniffer/packet.h \
	sniffer/protocol.h \
	sniffer/protocols/list.h \
	sniffer/settings.c sniffer/settings.h \
	sniffer/summary.c sniffer/summary.h \
	sniffer/tcp.c sniffer/tcp.h \
	sniffer/totals.c sniffer/totals.h \
	sniffer/tracker.c sniffer/tracker.h \
	sniffer/transfer.c sniffer/transfer.h
SNIFFER_LIBS = libsniffer.a libhttp.a $(LOG_LIBS) $(BASE_LIBS) $(PCAP_LIBS)
