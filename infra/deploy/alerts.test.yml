# Run with `promtool test rules alerts.test.yml`.
rule_files: [alerts.yml]

tests:
  - name: a busy, healthy system fires nothing
    interval: 1m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1x30 }
      - { series: 'panjika_up{instance="a", part="national"}', values: 1x30 }
      - { series: 'panjika_up{instance="a", part="redis"}', values: 1x30 }
      - { series: 'panjika_shard_up{instance="a", state="UP"}', values: 1x30 }
      - { series: 'panjika_lag_seconds{instance="a", consumer="aggregator", state="UP"}', values: 2x30 }
      - { series: 'panjika_lag_batches{instance="a", consumer="aggregator", state="UP"}', values: 8x30 }
      - { series: 'panjika_unpublished_batches{instance="a", state="UP"}', values: 8x30 }
      - { series: 'panjika_events_set_aside{instance="a", consumer="aggregator"}', values: 0x30 }
      - { series: 'panjika_shed_total{instance="a"}', values: 7x30 }
      - { series: 'panjika_request_seconds_count{method="POST", route="/api/v2/students", status="503"}', values: 0+6x30 }
      - { series: 'panjika_request_seconds_count{method="GET", route="/api/v2/students/{pen}", status="200"}', values: 0+1000x30 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="0.1"}', values: 0+995x30 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="0.25"}', values: 0+1000x30 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="+Inf"}', values: 0+1000x30 }
    promql_expr_test:
      - { expr: "count_over_time(ALERTS[30m])", eval_time: 30m, exp_samples: [] }

  - name: a process that stays down fires, and one that restarts does not
    interval: 1m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1 0x5 }
      - { series: 'up{job="panjika", instance="b"}', values: 1 1 1 1 0 1 }
    alert_rule_test:
      - alertname: PanjikaProcessDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: panjika, instance: a }
            exp_annotations: { summary: a does not answer }

  - name: the last target disappears
    interval: 1m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1 1 stale }
    alert_rule_test:
      - alertname: PanjikaNoProcesses
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: panjika }
            exp_annotations: { summary: Prometheus finds no Panjika process }

  - name: an outage is one alert, whether one process sees it or all
    interval: 1m
    input_series:
      - { series: 'panjika_up{instance="a", part="national"}', values: 0x10 }
      - { series: 'panjika_up{instance="b", part="national"}', values: 1x10 }
      - { series: 'panjika_up{instance="a", part="redis"}', values: 0x10 }
      - { series: 'panjika_up{instance="b", part="redis"}', values: 0x10 }
      - { series: 'panjika_up{instance="a", part="search"}', values: 1x10 }
      - { series: 'panjika_shard_up{instance="a", state="UP"}', values: 0x10 }
      - { series: 'panjika_shard_up{instance="b", state="UP"}', values: 1x10 }
      - { series: 'panjika_shard_up{instance="a", state="KL"}', values: 1x10 }
    alert_rule_test:
      - alertname: PanjikaNationalDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: The national database does not answer }
      - alertname: PanjikaPartDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, part: redis }
            exp_annotations: { summary: redis does not answer }
      - alertname: PanjikaShardDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, state: UP }
            exp_annotations: { summary: The shard of UP does not answer }

  - name: a stalled consumer is not blamed on the relay
    interval: 1m
    input_series:
      - { series: 'panjika_up{instance="a", part="national"}', values: 1x10 }
      - { series: 'panjika_up{instance="b", part="national"}', values: 1x10 }
      - { series: 'panjika_lag_seconds{instance="a", consumer="aggregator", state="UP"}', values: 600x10 }
      - { series: 'panjika_lag_seconds{instance="b", consumer="aggregator", state="UP"}', values: NaN NaN NaN NaN NaN NaN NaN }
      - { series: 'panjika_lag_batches{instance="a", consumer="aggregator", state="UP"}', values: 500x10 }
      - { series: 'panjika_unpublished_batches{instance="a", state="UP"}', values: 3x10 }
    alert_rule_test:
      - alertname: PanjikaConsumerLag
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, consumer: aggregator, state: UP }
            exp_annotations: { summary: The aggregator is 10m 0s behind in UP }
      - { alertname: PanjikaRelayBacklog, eval_time: 6m, exp_alerts: [] }

  - name: a stalled relay fires, however few batches wait
    interval: 1m
    input_series:
      - { series: 'panjika_up{instance="a", part="national"}', values: 1x10 }
      - { series: 'panjika_lag_seconds{instance="a", consumer="aggregator", state="GA"}', values: 0+60x10 }
      - { series: 'panjika_lag_batches{instance="a", consumer="aggregator", state="GA"}', values: 2x10 }
      - { series: 'panjika_unpublished_batches{instance="a", state="GA"}', values: 2x10 }
    alert_rule_test:
      - alertname: PanjikaRelayBacklog
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, state: GA }
            exp_annotations: { summary: 2 batches of GA wait for the relay }

  - name: the old lag of a process without the national database is ignored
    interval: 1m
    input_series:
      - { series: 'panjika_up{instance="a", part="national"}', values: 0x10 }
      - { series: 'panjika_lag_seconds{instance="a", consumer="aggregator", state="UP"}', values: 600x10 }
      - { series: 'panjika_lag_batches{instance="a", consumer="aggregator", state="UP"}', values: 9x10 }
      - { series: 'panjika_unpublished_batches{instance="a", state="UP"}', values: 9x10 }
    alert_rule_test:
      - { alertname: PanjikaConsumerLag, eval_time: 10m, exp_alerts: [] }
      - { alertname: PanjikaRelayBacklog, eval_time: 10m, exp_alerts: [] }

  - name: an event that two processes report is counted once
    interval: 1m
    input_series:
      - { series: 'panjika_events_set_aside{instance="a", consumer="indexer"}', values: 0 1 }
      - { series: 'panjika_events_set_aside{instance="b", consumer="indexer"}', values: 0 1 }
    alert_rule_test:
      - alertname: PanjikaEventSetAside
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, consumer: indexer }
            exp_annotations: { summary: "Events that the indexer has set aside: 1" }

  - name: a tenth of requests fail, and probes do not dilute the share
    interval: 1m
    input_series:
      - { series: 'panjika_request_seconds_count{route="/api/v2/students", status="200"}', values: 0+90x15 }
      - { series: 'panjika_request_seconds_count{route="/api/v2/students", status="503"}', values: 0+10x15 }
      - { series: 'panjika_request_seconds_count{route="/health", status="200"}', values: 0+9000x15 }
    alert_rule_test:
      - alertname: PanjikaServerErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: 10% of requests fail }

  - name: a twentieth of lookups are slow
    interval: 1m
    input_series:
      - { series: 'panjika_request_seconds_count{method="GET", route="/api/v2/students/{pen}"}', values: 0+1000x15 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="0.1"}', values: 0+950x15 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="0.25"}', values: 0+1000x15 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="+Inf"}', values: 0+1000x15 }
    alert_rule_test:
      - alertname: PanjikaSlowLookups
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: More than 1% of lookups by PEN take over 100 ms }

  - name: one slow, failed request a minute is too little to judge by
    interval: 1m
    input_series:
      - { series: 'panjika_request_seconds_count{method="GET", route="/api/v2/students/{pen}", status="503"}', values: 0+1x15 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="1"}', values: 0x15 }
      - { series: 'panjika_request_seconds_bucket{method="GET", route="/api/v2/students/{pen}", le="+Inf"}', values: 0+1x15 }
    alert_rule_test:
      - { alertname: PanjikaServerErrors, eval_time: 15m, exp_alerts: [] }
      - { alertname: PanjikaSlowLookups, eval_time: 15m, exp_alerts: [] }

  - name: lasting shedding fires, and a burst does not
    interval: 30s
    input_series:
      - { series: 'panjika_shed_total{instance="a"}', values: 0 500x20 500+90x20 }
    alert_rule_test:
      - { alertname: PanjikaShedding, eval_time: 6m, exp_alerts: [] }
      - alertname: PanjikaShedding
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 3 requests a second are refused for lack of room }
