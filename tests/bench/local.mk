# "make bench" runs every executable script here but the soak test. BENCH=NAME picks NAME.py, and
# BENCH_FLAGS goes to it. Modules that the scripts share are not executable.

BENCH = *
RUN_SCRIPT = $(AM_TESTS_ENVIRONMENT) PYTHONPATH='$(abs_top_srcdir)/tests/scenario' $(PYTHON) -B

# Programs that only the benchmarks need; list them in EXTRA_PROGRAMS too.
BENCH_HELPERS = tests/bench/drain
EXTRA_PROGRAMS += tests/bench/drain
tests_bench_drain_LDADD = $(BASE_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS)

BENCH_HELPERS += tests/bench/lock_timer.so
CLEANFILES += tests/bench/lock_timer.so
tests/bench/lock_timer.so: tests/bench/lock_timer.c tests/preload.h
	$(BUILD_PRELOAD)

bench: all $(BENCH_HELPERS)
	@status=0; for script in $(srcdir)/tests/bench/$(BENCH).py; do \
	    case '$(BENCH)':$$script in \
	        '*':*/soak.py) continue ;; \
	        '*':*) test -x $$script || continue ;; \
	    esac; \
	    echo "  BENCH    $${script##*/}"; \
	    $(RUN_SCRIPT) $$script $(BENCH_FLAGS) || status=1; \
	done; exit $$status

soak: all
	@$(RUN_SCRIPT) $(srcdir)/tests/bench/soak.py $(SOAK_FLAGS)

.PHONY: bench soak
EXTRA_DIST += tests/bench
