libmodules_a_SOURCES += \
	src/modules/registry/access.c \
	src/modules/registry/answer.c \
	src/modules/registry/challenge.c src/modules/registry/challenge.h \
	src/modules/registry/digests.c src/modules/registry/digests.h \
	src/modules/registry/finder.c \
	src/modules/registry/index/coding.c src/modules/registry/index/coding.h \
	src/modules/registry/index/html.c src/modules/registry/index/html.h \
	src/modules/registry/index/json.c \
	src/modules/registry/index/listing.c src/modules/registry/index/listing.h \
	src/modules/registry/index/msgpack.c \
	src/modules/registry/index/rewriter.c src/modules/registry/index/rewriter.h \
	src/modules/registry/index/splitter.c src/modules/registry/index/splitter.h \
	src/modules/registry/keys.c src/modules/registry/keys.h \
	src/modules/registry/kind.c src/modules/registry/kind.h \
	src/modules/registry/kinds/cargo.c \
	src/modules/registry/kinds/conda.c \
	src/modules/registry/kinds/cran.c \
	src/modules/registry/kinds/go.c \
	src/modules/registry/kinds/huggingface.c \
	src/modules/registry/kinds/maven.c \
	src/modules/registry/kinds/nix.c \
	src/modules/registry/kinds/npm.c \
	src/modules/registry/kinds/oci.c \
	src/modules/registry/kinds/pypi.c \
	src/modules/registry/locate.c src/modules/registry/locate.h \
	src/modules/registry/module.c \
	src/modules/registry/origin.c \
	src/modules/registry/pull.c src/modules/registry/pull.h \
	src/modules/registry/route.c \
	src/modules/registry/setup.c src/modules/registry/setup.h \
	src/modules/registry/text.c src/modules/registry/text.h \
	src/modules/registry/token.c \
	src/modules/registry/transform.c

check_PROGRAMS += tests/unit/registry_test
tests_unit_registry_test_LDADD = libmodules.a $(HTTP_LIBS) $(JANSSON_LIBS) $(CRYPTO_LIBS) \
	$(BASE_LIBS) $(CMOCKA_LIBS)

TESTS += tests/scenario/test_registries.py tests/scenario/test_registry_setup.py

# The real clients are slow to install and to start, so "make check" leaves these out.
.PHONY: check-clients
check-clients: lfcd lfcctl
	@$(RUN_SCRIPT) $(srcdir)/tests/tap.py $(srcdir)/tests/clients/test_clients.py
EXTRA_DIST += tests/clients
