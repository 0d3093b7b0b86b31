# Alerts for lfcd. Name this file under rule_files in prometheus.yml, and scrape each status-listen
# address in a job called "lfcache".
groups:
  - name: lfcache
    rules:
      - alert: LfcacheDown
        expr: up{job="lfcache"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: lfcd on {{ $labels.instance }} does not answer.
          description: Read "journalctl -u lfcd", and check that status-allow covers Prometheus.

      - alert: LfcacheRestarting
        expr: changes(lfcache_start_time_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: lfcd on {{ $labels.instance }} keeps restarting.
          description: Read "journalctl -u lfcd" for the cause.

      - alert: LfcacheManyErrors
        expr: >
          rate(lfcache_errors_total[10m]) / rate(lfcache_requests_total[10m]) > 0.1
          and rate(lfcache_errors_total[10m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: lfcd on {{ $labels.instance }} fails more than a tenth of its requests.
          description: The access log's "detail" has each cause. Check DNS and the uplink first.

      - alert: LfcacheRefusingConnections
        expr: increase(lfcache_connections_refused_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: lfcd on {{ $labels.instance }} turns connections away.
          description: >
            Find the client with "lfcctl top", or raise max-connections or max-client-connections.

      - alert: LfcacheDiskFailing
        expr: >
          increase(lfcache_disk_errors_total[1h]) > 0
          or increase(lfcache_blocks_damaged_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A cache disk on {{ $labels.instance }} has failed or returned damaged data.
          description: >
            Clients are served from origins meanwhile. "journalctl -u lfcd" names the disk; replace
            it if this recurs.

      - alert: LfcacheSavingNothing
        expr: >
          increase(lfcache_from_origin_bytes_total[1d]) > 0.99 * increase(lfcache_served_bytes_total[1d])
          and increase(lfcache_from_origin_bytes_total[1d]) > 10e9
        for: 6h
        labels: {severity: info}
        annotations:
          summary: lfcd on {{ $labels.instance }} has saved under 1% in a day.
          description: The status page says why files were not stored, and what to do.

      - alert: LfcacheLogLinesLost
        expr: increase(lfcache_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: lfcd on {{ $labels.instance }} is losing access-log lines.
          description: The log's disk is full or slow.

      - alert: LfcacheDirectoryDown
        expr: lfcache_directory_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The node {{ $labels.instance }} cannot use its cluster's directory.
          description: It caches alone meanwhile. "lfcctl peers" gives the cause.

      - alert: LfcachePeerFailing
        expr: increase(lfcache_peer_failures_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The node {{ $labels.instance }} keeps failing to fetch from a peer.
          description: The peer and the cause are in "lfcctl peers".
