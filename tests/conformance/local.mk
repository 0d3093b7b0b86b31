# "make conformance" runs an independent suite of HTTP caching tests through lfcd and its peers.
# CONFORMANCE_FLAGS goes to run.py. It needs Node.js, and npm to fetch the suite the first time.

conformance: all
	@$(RUN_SCRIPT) $(srcdir)/tests/conformance/run.py $(CONFORMANCE_FLAGS)

# "make compare-parsers" holds lfcd's reading of requests against nginx's and Node.js's.
compare-parsers: all
	@$(RUN_SCRIPT) $(srcdir)/tests/conformance/parsers.py $(CONFORMANCE_FLAGS)

.PHONY: conformance compare-parsers
EXTRA_DIST += tests/conformance
SCRATCH_DIRS += conformance
