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
      - { series: 'panjika_jobs_processes{instance="a"}', values: 2x30 }
      - { series: 'panjika_job_failing_seconds{instance="a", name="prune"}', values: 0x30 }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="queued"}', values: 120x30 }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="abandoned"}', values: 0x30 }
      - { series: 'panjika_nightly_on_seconds{instance="a"}', values: 900000+60x30 }
      - { series: 'panjika_nightly_age_seconds{instance="a"}', values: 86400+60x30 }
      - { series: 'panjika_nightly_differences{instance="a"}', values: 0x30 }
      - { series: 'panjika_nightly_unchecked_steps{instance="a"}', values: 0x30 }
      - { series: 'panjika_installation_age_seconds{instance="a"}', values: 900000+60x30 }
      - { series: 'panjika_backup_age_seconds{instance="a"}', values: 86400+60x30 }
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

  - name: an installation made an hour ago, with no night and no backup yet, fires nothing
    interval: 1m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1x3 }
      - { series: 'panjika_installation_age_seconds{instance="a"}', values: 3600+60x3 }
      - { series: 'panjika_backup_age_seconds{instance="a"}', values: Inf Inf Inf Inf }
      - { series: 'panjika_nightly_on_seconds{instance="a"}', values: 3600+60x3 }
      - { series: 'panjika_nightly_age_seconds{instance="a"}', values: Inf Inf Inf Inf }
      - { series: 'panjika_nightly_differences{instance="a"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_nightly_unchecked_steps{instance="a"}', values: NaN NaN NaN NaN }
    promql_expr_test:
      - { expr: "count_over_time(ALERTS[3m])", eval_time: 3m, exp_samples: [] }

  - name: figures that cannot be read fire none of their alerts
    interval: 4m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1x3 }
      - { series: 'panjika_jobs_processes{instance="a"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="queued"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="abandoned"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_installation_age_seconds{instance="a"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_backup_age_seconds{instance="a"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_nightly_on_seconds{instance="a"}', values: NaN NaN NaN NaN }
      - { series: 'panjika_nightly_age_seconds{instance="a"}', values: NaN NaN NaN NaN }
    promql_expr_test:
      - { expr: "count_over_time(ALERTS[12m])", eval_time: 12m, exp_samples: [] }

  - name: a missing jobs process fires though one process cannot tell, and a restart does not
    interval: 1m
    input_series:
      - { series: 'panjika_jobs_processes{instance="a"}', values: 1 0 0 1 0x6 }
      - { series: 'panjika_jobs_processes{instance="b"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN }
    alert_rule_test:
      - { alertname: PanjikaNoJobsProcess, eval_time: 2m, exp_alerts: [] }
      - alertname: PanjikaNoJobsProcess
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No process has the jobs role }

  - name: a job that goes on failing fires, and one that recovers does not
    interval: 1m
    input_series:
      - { series: 'panjika_job_failing_seconds{instance="a", name="prune"}', values: 0+60x12 }
      - { series: 'panjika_job_failing_seconds{instance="b", name="prune"}', values: 0x12 }
      - { series: 'panjika_job_failing_seconds{instance="a", name="intents"}', values: 0+60x8 0+60x3 }
    alert_rule_test:
      - alertname: PanjikaJobFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, name: prune }
            exp_annotations: { summary: The job prune has been failing for 12m 0s }

  - name: an upload that waits fires, though it is retried now and then
    interval: 1m
    input_series:
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="queued"}', values: 960 1020 0 1140 1200 0 1320 }
    alert_rule_test:
      - alertname: PanjikaUploadsWaiting
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: An upload has been queued for 22m 0s }

  - name: a long upload that is handed from one process to another fires nothing
    interval: 1m
    input_series:
      - { series: 'up{job="panjika", instance="a"}', values: 1x10 }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="running"}', values: 1800 0 1920 0 2040+60x6 }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="queued"}', values: 0 1860 0x8 }
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="abandoned"}', values: 0 0 0 20 0x6 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: [] }

  - name: no worker takes over an upload
    interval: 1m
    input_series:
      - { series: 'panjika_oldest_upload_seconds{instance="a", status="abandoned"}', values: 0+60x6 }
    alert_rule_test:
      - alertname: PanjikaUploadAbandoned
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: A running upload has had no worker for 6m 0s }

  - name: the nightly job is overdue if it is late or has never run, but not if it is off or was just turned on
    interval: 1m
    input_series:
      - { series: 'panjika_nightly_age_seconds{instance="a"}', values: 140000 Inf Inf 900000 900000 }
      - { series: 'panjika_nightly_on_seconds{instance="a"}', values: 900000 180000 0 0 3600 }
    alert_rule_test:
      - alertname: PanjikaNightlyOverdue
        eval_time: 0m
        exp_alerts: &nightly-overdue
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The nightly job has not finished in the last 36 hours }
      - { alertname: PanjikaNightlyOverdue, eval_time: 1m, exp_alerts: *nightly-overdue }
      - { alertname: PanjikaNightlyOverdue, eval_time: 2m, exp_alerts: [] }
      - { alertname: PanjikaNightlyOverdue, eval_time: 3m, exp_alerts: [] }
      - { alertname: PanjikaNightlyOverdue, eval_time: 4m, exp_alerts: [] }

  - name: what a night left is counted once, however many processes report it
    interval: 1m
    input_series:
      - { series: 'panjika_nightly_differences{instance="a"}', values: 3x1 }
      - { series: 'panjika_nightly_differences{instance="b"}', values: 3x1 }
      - { series: 'panjika_nightly_unchecked_steps{instance="a"}', values: 5x1 }
      - { series: 'panjika_nightly_unchecked_steps{instance="b"}', values: 5x1 }
    alert_rule_test:
      - alertname: PanjikaNightlyDifferences
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Differences that the nightly job did not repair: 3" }
      - alertname: PanjikaNightlyUnchecked
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Steps that the nightly job could not check: 5" }

  - name: a backup is overdue if it is late, if there has never been one, or if an old one was just restored
    interval: 1m
    input_series:
      - { series: 'panjika_backup_age_seconds{instance="a"}', values: 140000 Inf 900000 }
      - { series: 'panjika_installation_age_seconds{instance="a"}', values: 900000 140000 600 }
    alert_rule_test:
      - alertname: PanjikaBackupOverdue
        eval_time: 0m
        exp_alerts: &backup-overdue
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No backup has been taken in the last 36 hours }
      - { alertname: PanjikaBackupOverdue, eval_time: 1m, exp_alerts: *backup-overdue }
      - { alertname: PanjikaBackupOverdue, eval_time: 2m, exp_alerts: *backup-overdue }
