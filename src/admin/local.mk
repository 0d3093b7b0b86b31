noinst_LIBRARIES += libadmin.a
libadmin_a_SOURCES = \
	src/admin/admin.c src/admin/admin.h \
	src/admin/endpoints.c src/admin/endpoints.h \
	src/admin/figures.c src/admin/figures.h \
	src/admin/unix_socket.c src/admin/unix_socket.h \
	src/admin/web.c src/admin/web.h
# Link these before libproxy.a.
ADMIN_LIBS = libadmin.a $(MHD_LIBS) $(JANSSON_LIBS)

bin_PROGRAMS += lfcctl
lfcctl_SOURCES = \
	src/admin/ctl/call.c src/admin/ctl/call.h \
	src/admin/ctl/change.c \
	src/admin/ctl/commands.c src/admin/ctl/commands.h \
	src/admin/ctl/inspect.c \
	src/admin/ctl/locate.c src/admin/ctl/locate.h \
	src/admin/ctl/main.c \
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
