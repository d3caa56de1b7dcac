# Prometheus alert rules for a lernas cluster. Name this file under rule_files in prometheus.yml.
# LernasUnreachable expects the name of the scrape job to begin with "lernas".
groups:
  - name: lernas
    rules:
      - alert: LernasUnreachable
        expr: up{job=~"lernas.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} does not answer'
          description: 'The cluster is down, or its token or certificate has changed.'

      - alert: LernasNoQuorum
        expr: lernas_quorate == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has no quorum'
          description: 'Too few heads see each other, so it serves nothing. See "lernas status".'

      - alert: LernasHeadDown
        expr: lernas_head_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Head {{ $labels.head }} is down'
          description: 'The other heads serve its addresses. See "lernas head list".'

      - alert: LernasSmbDown
        expr: lernas_head_smb_up == 0 and lernas_head_up == 1 and lernas_head_drained == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Head {{ $labels.head }} does not serve SMB'
          description: 'See "lernas status".'

      - alert: LernasAddressNotServed
        expr: lernas_address_served == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'No head serves {{ $labels.address }}'
          description: 'Its clients wait. See "lernas address list".'

      - alert: LernasFilesystemNotServed
        expr: lernas_filesystem_serving == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Filesystem {{ $labels.filesystem }} is not served'
          description: 'See "lernas fs list".'

      - alert: LernasDiskFailed
        expr: lernas_disk_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Disk {{ $labels.disk }} of volume {{ $labels.volume }} has failed'
          description: 'See "lernas disk list".'

      - alert: LernasVolumeDegraded
        expr: lernas_volume_degraded_chunks > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: 'Volume {{ $labels.volume }} has too few copies of some data'
          description: 'See "lernas job list" for its rebuild.'

      - alert: LernasDataLost
        expr: lernas_volume_lost_chunks > 0 or lernas_volume_damaged_ranges > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Volume {{ $labels.volume }} has data with no good copy'
          description: '"lernas damage list" names the files.'

      - alert: LernasFilesystemNearlyFull
        expr: lernas_filesystem_free_bytes / lernas_filesystem_size_bytes < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Filesystem {{ $labels.filesystem }} has {{ $value | humanizePercentage }} free'
          description: 'Delete files or snapshots, or add disks.'

      - alert: LernasFilesystemFillingUp
        expr: predict_linear(lernas_filesystem_free_bytes[1d], 7 * 86400) < 0 and lernas_filesystem_free_bytes / lernas_filesystem_size_bytes < 0.4
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: 'Filesystem {{ $labels.filesystem }} will be full within a week'
          description: 'Delete files or snapshots, or add disks.'

      - alert: LernasQuotaNearlyFull
        expr: lernas_quota_state > 0 < 3
        for: 30m
        labels: {severity: info}
        annotations:
          summary: 'The {{ $labels.kind }} quota {{ $labels.name }} in share {{ $labels.share }} is nearly full'
          description: 'See "lernas quota list".'

      - alert: LernasQuotaFull
        expr: lernas_quota_state == 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The {{ $labels.kind }} quota {{ $labels.name }} in share {{ $labels.share }} is full'
          description: 'Delete files, or raise it with "lernas quota set".'

      - alert: LernasSnapshotMissing
        expr: lernas_schedule_due == 1 and changes(lernas_schedule_last_run_timestamp_seconds[10m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Schedule {{ $labels.schedule }} has not taken its snapshot in {{ $labels.filesystem }}'
          description: '"lernas event list" has the cause.'

      - alert: LernasSlowRequests
        expr: histogram_quantile(0.99, sum by (job, instance, protocol, le) (rate(lernas_request_duration_seconds_bucket[5m]))) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'One {{ $labels.protocol }} request in 100 takes {{ $value | humanizeDuration }} or more'
          description: '"lernas top" shows who keeps the cluster busy.'
