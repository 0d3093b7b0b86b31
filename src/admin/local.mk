noinst_LIBRARIES += libadmin.a
libadmin_a_SOURCES = \
	src/admin/admin.c src/admin/admin.h \
	src/admin/answers.h \
	src/admin/change.c \
	src/admin/chronicler.c src/admin/chronicler.h \
	src/admin/endpoints.c src/admin/endpoints.h \
	src/admin/explain.c \
	src/admin/figures.c src/admin/figures.h \
	src/admin/history.c src/admin/history.h \
	src/admin/inventory.c \
	src/admin/member.h \
	src/admin/notify.c src/admin/notify.h \
	src/admin/peers.c src/admin/peers.h \
	src/admin/prefetch.c \
	src/admin/purge.c src/admin/purge.h \
	src/admin/ranking.c src/admin/ranking.h \
	src/admin/refusals.c src/admin/refusals.h \
	src/admin/report.c \
	src/admin/settings.c \
	src/admin/subject.c src/admin/subject.h \
	src/admin/ticker.c src/admin/ticker.h \
	src/admin/timeline.c src/admin/timeline.h \
	src/admin/transfers.c src/admin/transfers.h \
	src/admin/unix_socket.c src/admin/unix_socket.h \
	src/admin/web.c src/admin/web.h
nodist_libadmin_a_SOURCES = status_page.c
# Link these before libproxy.a.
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

bin_PROGRAMS += lfcctl
lfcctl_SOURCES = \
	src/admin/ctl/call.c src/admin/ctl/call.h \
	src/admin/ctl/change.c \
	src/admin/ctl/commands.c src/admin/ctl/commands.h \
	src/admin/ctl/inspect.c \
	src/admin/ctl/locate.c src/admin/ctl/locate.h \
	src/admin/ctl/main.c \
	src/admin/ctl/peers.c \
	src/admin/ctl/prefetch.c \
	src/admin/ctl/progress.c src/admin/ctl/progress.h \
	src/admin/ctl/top.c \
	src/admin/ctl/url_list.c src/admin/ctl/url_list.h \
	src/admin/ctl/view.c src/admin/ctl/view.h \
	src/admin/member.h \
	src/admin/unix_socket.c \
	src/proxy/places.c src/proxy/places.h
lfcctl_LDADD = $(BASE_LIBS) $(CURL_LIBS) $(JANSSON_LIBS)

dist_man_MANS += man/lfcctl.8 man/lfcd.8 man/lfcd.conf.5

check_PROGRAMS += tests/unit/history_test
tests_unit_history_test_LDADD = $(ADMIN_LIBS) $(BASE_LIBS) $(CMOCKA_LIBS)
TESTS += tests/scenario/test_lfcctl.py tests/scenario/test_manuals.py \
	tests/scenario/test_watching.py
