# Prometheus alert rules. Each has a section in docs/runbook.md and a test in alerts.test.yml.
#
# Every process reports the same gauges about the databases, so the rules take the worst report.
# A shard that does not answer has NaN for its lag, which no comparison matches.
groups:
  - name: panjika-availability
    rules:
      - alert: PanjikaProcessDown
        expr: up{job="panjika"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      # With service discovery, a process that is gone leaves no target to be down.
      - alert: PanjikaNoProcesses
        expr: absent(up{job="panjika"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Prometheus finds no Panjika process

      - alert: PanjikaNationalDown
        expr: min(panjika_up{part="national"}) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The national database does not answer

      - alert: PanjikaPartDown
        expr: min by (part) (panjika_up{part!="national"}) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.part }} does not answer"

      - alert: PanjikaShardDown
        expr: min by (state) (panjika_shard_up) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The shard of {{ $labels.state }} does not answer"

  # A process that has lost the national database repeats its last lag, so its report is left out.
  - name: panjika-changes
    rules:
      - alert: PanjikaConsumerLag
        expr: |
          max by (consumer, state) (
            panjika_lag_seconds and on (instance) panjika_up{part="national"} == 1
          ) > 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.consumer }} is {{ $value | humanizeDuration }} behind in {{ $labels.state }}"

      # A busy shard always has a few batches unpublished. The relay is at fault when
      # changes are old and most of those that wait are waiting for it.
      - alert: PanjikaRelayBacklog
        expr: |
          max by (state) (
            panjika_unpublished_batches > on (instance, state) panjika_lag_batches{consumer="aggregator"} / 2
            and on (instance, state) panjika_lag_seconds{consumer="aggregator"} > 60
            and on (instance) panjika_up{part="national"} == 1
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} batches of {{ $labels.state }} wait for the relay"

      - alert: PanjikaEventSetAside
        expr: max by (consumer) (panjika_events_set_aside) > 0
        labels:
          severity: warning
        annotations:
          summary: "Events that the {{ $labels.consumer }} has set aside: {{ $value }}"

  # The first two need some traffic, so that one bad request at night wakes nobody.
  - name: panjika-requests
    rules:
      - alert: PanjikaServerErrors
        expr: |
          sum(rate(panjika_request_seconds_count{route!~"/health|/ready|/metrics", status=~"5.."}[5m]))
            / sum(rate(panjika_request_seconds_count{route!~"/health|/ready|/metrics"}[5m])) > 0.02
          and sum(rate(panjika_request_seconds_count{route!~"/health|/ready|/metrics"}[5m])) > 0.2
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail"

      - alert: PanjikaSlowLookups
        expr: |
          histogram_quantile(0.99, sum by (le) (
            rate(panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}"}[5m])
          )) > 0.1
          and sum(rate(panjika_request_seconds_count{method="GET", route="/api/v2/students/{pen}"}[5m])) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: More than 1% of lookups by PEN take over 100 ms

      # The window is shorter than the wait, so that a single burst does not fire it.
      - alert: PanjikaShedding
        expr: sum(rate(panjika_shed_total[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanize }} requests a second are refused for lack of room"

  # `panjika doctor` has the same limits, in src/doctor/jobs.rs.
  - name: panjika-background
    rules:
      - alert: PanjikaNoJobsProcess
        expr: max(panjika_jobs_processes) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No process has the jobs role

      - alert: PanjikaJobFailing
        expr: max by (name) (panjika_job_failing_seconds) > 600
        labels:
          severity: warning
        annotations:
          summary: "The job {{ $labels.name }} has been failing for {{ $value | humanizeDuration }}"

      # An upload that waits for a shard runs for a moment at each retry. The window bridges that.
      - alert: PanjikaUploadsWaiting
        expr: max(max_over_time(panjika_oldest_upload_seconds{status="queued"}[3m])) > 900
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "An upload has been queued for {{ $value | humanizeDuration }}"

      - alert: PanjikaUploadAbandoned
        expr: max(panjika_oldest_upload_seconds{status="abandoned"}) > 300
        labels:
          severity: warning
        annotations:
          summary: "A running upload has had no worker for {{ $value | humanizeDuration }}"

      # The age of what has never happened is +Inf. The first night may be a day away, and checks everything.
      - alert: PanjikaNightlyOverdue
        expr: min(panjika_nightly_age_seconds) > 36 * 3600 and max(panjika_nightly_on_seconds) > 48 * 3600
        labels:
          severity: warning
        annotations:
          summary: The nightly job has not finished in the last 36 hours

      - alert: PanjikaNightlyDifferences
        expr: max(panjika_nightly_differences) > 0
        labels:
          severity: warning
        annotations:
          summary: "Differences that the nightly job did not repair: {{ $value }}"

      - alert: PanjikaNightlyUnchecked
        expr: max(panjika_nightly_unchecked_steps) > 0
        labels:
          severity: warning
        annotations:
          summary: "Steps that the nightly job could not check: {{ $value }}"

      # A new installation has 36 hours for its first backup.
      - alert: PanjikaBackupOverdue
        expr: |
          min(panjika_backup_age_seconds) > 36 * 3600
          and (min(panjika_backup_age_seconds) < Inf or max(panjika_installation_age_seconds) > 36 * 3600)
        labels:
          severity: critical
        annotations:
          summary: No backup has been taken in the last 36 hours
