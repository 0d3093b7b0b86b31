noinst_LIBRARIES += libadmin.a
libadmin_a_SOURCES = \
	src/admin/admin.c src/admin/admin.h \
	src/admin/endpoints.c src/admin/endpoints.h \
	src/admin/figures.c src/admin/figures.h \
	src/admin/unix_socket.c src/admin/unix_socket.h \
	src/admin/web.c src/admin/web.h
# Link these before libproxy.a.
ADMIN_LIBS = libadmin.a $(MHD_LIBS) $(JANSSON_LIBS)
