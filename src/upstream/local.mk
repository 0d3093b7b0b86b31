noinst_LIBRARIES += libupstream.a
libupstream_a_SOURCES = \
	src/upstream/driver.c src/upstream/driver.h
