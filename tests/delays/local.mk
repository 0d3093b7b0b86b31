# "make check-delayed" is "make check" with delays.c preloaded. It needs a build without sanitizers.

CLEANFILES += tests/delays/delays.so
tests/delays/delays.so: tests/delays/delays.c tests/preload.h
	$(BUILD_PRELOAD)

check-delayed: tests/delays/delays.so
	$(MAKE) $(AM_MAKEFLAGS) check TEST_WRAPPER='env LD_PRELOAD=$(abs_top_builddir)/$<'

.PHONY: check-delayed
EXTRA_DIST += tests/delays/delays.c
