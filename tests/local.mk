# Every test speaks TAP. A unit test is one cmocka group in tests/unit/NAME_test.c; a scenario is
# a unittest module in tests/scenario. Each is listed in the local.mk of the code that it tests.

TEST_EXTENSIONS = .py
LOG_DRIVER = env AM_TAP_AWK='$(AWK)' $(SHELL) $(top_srcdir)/build-aux/tap-driver.sh
PY_LOG_DRIVER = $(LOG_DRIVER)
# A test that hangs fails, instead of holding up the rest.
LOG_COMPILER = timeout --foreground --kill-after=10 600
PY_LOG_COMPILER = $(LOG_COMPILER) $(PYTHON) -B $(top_srcdir)/tests/tap.py
AM_TESTS_ENVIRONMENT = export CMOCKA_MESSAGE_OUTPUT=TAP LFCACHE_BUILD='$(abs_top_builddir)' \
	LFCACHE_SOURCE='$(abs_top_srcdir)';

TESTS += $(check_PROGRAMS)
EXTRA_DIST += tests/tap.py tests/unit/unit.h tests/scenario
