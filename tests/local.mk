# Every test speaks TAP. A unit test is one cmocka group in tests/unit/NAME_test.c; a scenario is
# a unittest module in tests/scenario. Each is listed in the local.mk of the code that it tests.

TEST_EXTENSIONS = .py
LOG_DRIVER = env AM_TAP_AWK='$(AWK)' $(SHELL) $(top_srcdir)/build-aux/tap-driver.sh
PY_LOG_DRIVER = $(LOG_DRIVER)
# A test that hangs fails, instead of holding up the rest.
LOG_COMPILER = timeout --foreground --kill-after=10 600 $(TEST_WRAPPER)
PY_LOG_COMPILER = $(LOG_COMPILER) $(PYTHON) -B $(top_srcdir)/tests/tap.py
AM_TESTS_ENVIRONMENT = export CMOCKA_MESSAGE_OUTPUT=TAP LFCACHE_BUILD='$(abs_top_builddir)' \
	LFCACHE_SOURCE='$(abs_top_srcdir)';

# The recipe for a library that is preloaded into a program under test.
BUILD_PRELOAD = $(AM_V_CC)$(MKDIR_P) $(@D) && \
	$(CC) -D_GNU_SOURCE -I$(top_srcdir) -I$(top_srcdir)/src -O2 -shared -fPIC -o $@ $< -ldl

TESTS += $(check_PROGRAMS)
EXTRA_DIST += tests/tap.py tests/preload.h tests/unit/unit.h tests/scenario
