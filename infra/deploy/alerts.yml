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
