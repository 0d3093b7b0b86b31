# "make fuzz" gives each tests/fuzz/NAME_fuzz.c to libFuzzer for FUZZ_SECONDS; FUZZ=NAME picks one.
# A target is linked against all the project's libraries, built again by clang in fuzz/, so it needs
# no line here. It may have seeds in tests/fuzz/NAME_seeds/ and words in tests/fuzz/NAME.dict.

FUZZ = *
FUZZ_SECONDS = 20
FUZZ_CC = clang
FUZZ_CFLAGS = -O1 -g -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
FUZZ_LIBS = $(MHD_LIBS) $(CURL_LIBS) $(SQLITE_LIBS) $(SSL_LIBS) $(CRYPTO_LIBS) $(XXHASH_LIBS) \
	$(JANSSON_LIBS) $(ZLIB_LIBS) $(ZSTD_LIBS) $(LZMA_LIBS) $(BZIP2_LIBS) \
	$(CARES_LIBS) $(PCAP_LIBS) $(HIREDIS_LIBS) -lm
FUZZ_ARCHIVES = $(noinst_LIBRARIES)

fuzz:
	$(MKDIR_P) fuzz
	test -f fuzz/Makefile || \
	    (cd fuzz && $(abs_top_srcdir)/configure --quiet CC='$(FUZZ_CC)' CFLAGS='$(FUZZ_CFLAGS)')
	$(MAKE) $(AM_MAKEFLAGS) -C fuzz fuzz-here

fuzz-here: $(FUZZ_ARCHIVES)
	@set -e; for source in $(srcdir)/tests/fuzz/$(FUZZ)_fuzz.c; do \
	    stem=$${source%_fuzz.c}; name=$${stem##*/}; \
	    echo "  FUZZ     $$name"; \
	    $(COMPILE) -Wno-missing-prototypes -fsanitize=fuzzer -o $${name}_fuzz $$source \
	        -Wl,--start-group $(FUZZ_ARCHIVES) -Wl,--end-group $(FUZZ_LIBS); \
	    $(MKDIR_P) $${name}_corpus; \
	    set -- $${name}_corpus; \
	    test ! -d $${stem}_seeds || set -- "$$@" $${stem}_seeds; \
	    test ! -f $$stem.dict || set -- "$$@" -dict=$$stem.dict; \
	    ./$${name}_fuzz -max_total_time=$(FUZZ_SECONDS) -timeout=10 -artifact_prefix=$$name- \
	        "$$@" >$$name.log 2>&1 || { tail -n 60 $$name.log; exit 1; }; \
	    tail -n 1 $$name.log; \
	done

.PHONY: fuzz fuzz-here
EXTRA_DIST += tests/fuzz
SCRATCH_DIRS += fuzz
