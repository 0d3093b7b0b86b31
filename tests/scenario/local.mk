# The scenarios of lfcd's core. Those of other parts are listed beside their code.
TESTS += \
	tests/scenario/test_access_log.py \
	tests/scenario/test_bad_requests.py \
	tests/scenario/test_caching.py \
	tests/scenario/test_configuration.py \
	tests/scenario/test_crowds.py \
	tests/scenario/test_damage.py \
	tests/scenario/test_firewalls.py \
	tests/scenario/test_forwarding.py \
	tests/scenario/test_full_disk.py \
	tests/scenario/test_gaps.py \
	tests/scenario/test_guard.py \
	tests/scenario/test_intercept.py \
	tests/scenario/test_names.py \
	tests/scenario/test_odd_clients.py \
	tests/scenario/test_odd_origins.py \
	tests/scenario/test_journey.py \
	tests/scenario/test_origin_faults.py \
	tests/scenario/test_properties.py \
	tests/scenario/test_ranges.py \
	tests/scenario/test_real_clients.py \
	tests/scenario/test_steering.py \
	tests/scenario/test_storage.py \
	tests/scenario/test_syslog.py \
	tests/scenario/test_tunnels.py
