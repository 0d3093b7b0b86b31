noinst_LIBRARIES += libadmin.a
libadmin_a_SOURCES = \
	src/admin/admin.c src/admin/admin.h \
	src/admin/answers.h \
	src/admin/change.c \
	src/admin/recorder.c src/admin/recorder.h \
	src/admin/download.c src/admin/download.h \
	src/admin/disks.c \
	src/admin/endpoints.c src/admin/endpoints.h \
	src/admin/explain.c \
	src/admin/figures.c src/admin/figures.h \
	src/admin/import.c \
	src/admin/inventory.c \
	src/admin/listed.c src/admin/listed.h \
	src/admin/notify.c src/admin/notify.h \
	src/admin/own_url.c src/admin/own_url.h \
	src/admin/peers.c src/admin/peers.h \
	src/admin/pins.c \
	src/admin/prefetch.c \
	src/admin/purge.c src/admin/purge.h \
	src/admin/refusals.c src/admin/refusals.h \
	src/admin/report.c \
	src/admin/sets.c src/admin/sets.h \
	src/admin/settings.c \
	src/admin/setup.c \
	src/admin/subject.c src/admin/subject.h \
	src/admin/ticker.c src/admin/ticker.h \
	src/admin/transfers.c src/admin/transfers.h \
	src/admin/unix_socket.c src/admin/unix_socket.h \
	src/admin/upgrade.c src/admin/upgrade.h \
	src/admin/web.c src/admin/web.h
nodist_libadmin_a_SOURCES = status_page.c
ADMIN_LIBS = libadmin.a $(MHD_LIBS) $(JANSSON_LIBS)

# The status page is built in: page/status.js becomes the array page_status_js.
page_files = src/admin/page/index.html src/admin/page/status.css src/admin/page/status.js
EXTRA_DIST += $(page_files)
CLEANFILES += status_page.c
status_page.c: $(page_files)
	$(AM_V_GEN)for file in $(page_files); do \
	    echo "const unsigned char page_$$(basename $$file | tr . _)[] = {" && \
	    od -An -v -tu1 $(srcdir)/$$file | sed 's/[0-9][0-9]*/&,/g' && echo '0};' || exit; \
	done >$@.new && mv $@.new $@

TESTS += tests/scenario/test_watching.py

# A browser is slow to install and to start, so "make check" leaves these out.
.PHONY: check-page
check-page: lfcd lfcctl
	@$(RUN_SCRIPT) $(srcdir)/tests/tap.py $(srcdir)/tests/scenario/test_page.py
