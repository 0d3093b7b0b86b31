bin_PROGRAMS += lfcctl
lfcctl_SOURCES = \
	src/lfcctl/artifacts/artifacts.c src/lfcctl/artifacts/artifacts.h \
	src/lfcctl/artifacts/image.c \
	src/lfcctl/artifacts/listing.c src/lfcctl/artifacts/listing.h \
	src/lfcctl/artifacts/lock_file.c src/lfcctl/artifacts/lock_file.h \
	src/lfcctl/artifacts/model.c \
	src/lfcctl/artifacts/packages.c \
	src/lfcctl/call.c src/lfcctl/call.h \
	src/lfcctl/change.c \
	src/lfcctl/commands.c src/lfcctl/commands.h \
	src/lfcctl/disks.c \
	src/lfcctl/doctor/checkup.c src/lfcctl/doctor/checkup.h \
	src/lfcctl/doctor/command.c \
	src/lfcctl/doctor/dns.c \
	src/lfcctl/doctor/examine.c src/lfcctl/doctor/examine.h \
	src/lfcctl/doctor/gateway.c \
	src/lfcctl/doctor/host.c \
	src/lfcctl/import.c \
	src/lfcctl/inspect.c \
	src/lfcctl/locate.c src/lfcctl/locate.h \
	src/lfcctl/main.c \
	src/lfcctl/old_cache.c src/lfcctl/old_cache.h \
	src/lfcctl/peers.c \
	src/lfcctl/prefetch.c \
	src/lfcctl/setup.c \
	src/lfcctl/top.c \
	src/lfcctl/url_list.c src/lfcctl/url_list.h \
	src/lfcctl/view.c src/lfcctl/view.h \
	src/admin/unix_socket.c
lfcctl_LDADD = $(NET_LIBS) libconfig.a libplacement.a libpolicies.a \
	$(RULES_LIBS) $(BASE_LIBS) $(CRYPTO_LIBS) $(CURL_LIBS) $(JANSSON_LIBS)

dist_man_MANS += man/lfcctl.8
TESTS += tests/scenario/test_doctor.py tests/scenario/test_import.py tests/scenario/test_lfcctl.py
TESTS += tests/scenario/test_prefetch.py
