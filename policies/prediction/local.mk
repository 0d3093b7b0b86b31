noinst_LIBRARIES += libprediction.a
libprediction_a_SOURCES = \
	policies/prediction/aggregator.c policies/prediction/aggregator.h \
	policies/prediction/allowance.c policies/prediction/allowance.h \
	policies/prediction/graph.c policies/prediction/graph.h \
	policies/prediction/graph_image.c \
	policies/prediction/graph_private.h \
	policies/prediction/predictor.c policies/prediction/predictor.h

check_PROGRAMS += tests/unit/prediction_test
tests_unit_prediction_test_LDADD = libprediction.a $(BASE_LIBS) $(CMOCKA_LIBS)
