# For "promtool test rules": every alert fires for a sick node, and none for a sound one.
rule_files: [../../etc/prometheus-alerts.yml]
evaluation_interval: 5m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="lfcache", instance="sound"}', values: 1+0x480}
      - {series: 'lfcache_start_time_seconds{instance="sound"}', values: 7+0x480}
      - {series: 'lfcache_requests_total{instance="sound"}', values: 0+600x480}
      - {series: 'lfcache_errors_total{instance="sound"}', values: 0+10x480}
      - {series: 'lfcache_disk_errors_total{instance="sound"}', values: 3+0x480}
      - {series: 'lfcache_served_bytes_total{instance="sound"}', values: 0+2e9x480}
      - {series: 'lfcache_from_origin_bytes_total{instance="sound"}', values: 0+1e9x480}
      - {series: 'lfcache_directory_up{instance="sound"}', values: 1+0x480}
      - {series: 'up{job="lfcache", instance="sick"}', values: 0+0x480}
      - {series: 'lfcache_start_time_seconds{instance="sick"}', values: 0+60x480}
      - {series: 'lfcache_requests_total{instance="sick"}', values: 0+600x480}
      - {series: 'lfcache_errors_total{instance="sick"}', values: 0+100x480}
      - {series: 'lfcache_connections_refused_total{instance="sick"}', values: 0+1x480}
      - {series: 'lfcache_disk_errors_total{instance="sick"}', values: 0+1x480}
      - {series: 'lfcache_served_bytes_total{instance="sick"}', values: 0+1e9x480}
      - {series: 'lfcache_from_origin_bytes_total{instance="sick"}', values: 0+1e9x480}
      - {series: 'lfcache_log_lines_dropped_total{instance="sick"}', values: 0+1x480}
      - {series: 'lfcache_directory_up{instance="sick"}', values: 0+0x480}
      - {series: 'lfcache_peer_failures_total{instance="sick"}', values: 0+1x480}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 8h
        exp_samples: [{labels: '{instance="sick"}', value: 9}]
