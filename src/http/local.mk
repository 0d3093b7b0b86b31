noinst_LIBRARIES += libhttp.a
libhttp_a_SOURCES = \
	src/http/date.c src/http/date.h \
	src/http/directives.c src/http/directives.h \
	src/http/fields.c src/http/fields.h \
	src/http/freshness.c src/http/freshness.h \
	src/http/range.c src/http/range.h \
	src/http/response.c src/http/response.h \
	src/http/url.c src/http/url.h \
	src/http/validator.c src/http/validator.h \
	src/http/vary.c src/http/vary.h
HTTP_LIBS = libhttp.a $(CURL_LIBS)
