# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - interval: 1m
    input_series:
      - series: up{job="streamcalc", instance="a"}
        values: 1 0x20
      - series: up{job="streamcalc", instance="b"}
        values: 1x9 0x10
    alert_rule_test:
      - {alertname: StreamcalcNoWorker, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcNoWorker
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker answers.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: up{job="streamcalc", instance="a"}
        values: 1 0 1x7 0x10
      - series: up{job="streamcalc", instance="b"}
        values: 1x20
    alert_rule_test:
      - {alertname: StreamcalcWorkerDown, eval_time: 1m, exp_alerts: []}
      - alertname: StreamcalcWorkerDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamcalc, instance: a, severity: warning}
            exp_annotations:
              summary: Worker a does not answer.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_shards{job="streamcalc", instance="a"}
        values: 2x20
      - series: streamcalc_shards{job="streamcalc", instance="b"}
        values: 2x20
      - series: streamcalc_shards_owned{job="streamcalc", instance="a"}
        values: 1x20
      - series: streamcalc_shards_owned{job="streamcalc", instance="b"}
        values: 1x9 0x10
    alert_rule_test:
      - {alertname: StreamcalcShardUnowned, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcShardUnowned
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcalc, severity: critical}
            exp_annotations:
              summary: A shard has no worker.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_cut_overdue_seconds{job="streamcalc", shard="0"}
        values: 0 0.6 20 80
    alert_rule_test:
      - {alertname: StreamcalcCutOverdue, eval_time: 2m, exp_alerts: []}
      - alertname: StreamcalcCutOverdue
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: critical}
            exp_annotations:
              summary: Shard 0 has stopped publishing on time.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_families_held{job="streamcalc", shard="0"}
        values: 0 0 1
    alert_rule_test:
      - {alertname: StreamcalcFamilyHeld, eval_time: 1m, exp_alerts: []}
      - alertname: StreamcalcFamilyHeld
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: critical}
            exp_annotations:
              summary: Shard 0 has a held family.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_rejects_total{job="streamcalc", shard="0", reason="not_applied"}
        values: 0x9 1x10
      - series: streamcalc_rejects_total{job="streamcalc", shard="0", reason="price"}
        values: 0+5x20
    alert_rule_test:
      - {alertname: StreamcalcEventNotApplied, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcEventNotApplied
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: critical}
            exp_annotations:
              summary: Shard 0 could not apply an action or a rebalance.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_events_total{job="streamcalc", shard="0"}
        values: 0+100x19 2000x30
      - series: streamcalc_records_total{job="streamcalc", shard="0", kind="levels"}
        values: 0+4x50
      - series: streamcalc_events_total{job="streamcalc", shard="1"}
        values: 7x50
      - series: streamcalc_records_total{job="streamcalc", shard="1", kind="levels"}
        values: 9x50
    alert_rule_test:
      - {alertname: StreamcalcInputSilent, eval_time: 20m, exp_alerts: []}
      - alertname: StreamcalcInputSilent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Shard 0 publishes levels but gets no events.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_cut_latency_seconds_bucket{job="streamcalc", shard="0", le="2.5"}
        values: 0+4x19 80x20
      - series: streamcalc_cut_latency_seconds_bucket{job="streamcalc", shard="0", le="5.0"}
        values: 0+4x40
      - series: streamcalc_cut_latency_seconds_bucket{job="streamcalc", shard="0", le="+Inf"}
        values: 0+4x40
    alert_rule_test:
      - {alertname: StreamcalcCutsSlow, eval_time: 20m, exp_alerts: []}
      - alertname: StreamcalcCutsSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Shard 0 takes over 2.5 seconds to commit its cuts.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_consumer_lag_records{job="streamcalc", shard="0"}
        values: 50000x2 200x6 50000x10
    alert_rule_test:
      - {alertname: StreamcalcConsumerLag, eval_time: 2m, exp_alerts: []}
      - alertname: StreamcalcConsumerLag
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Shard 0 is behind its input.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_rejects_total{job="streamcalc", shard="0", reason="price"}
        values: 0 1x9 50x10
    alert_rule_test:
      - {alertname: StreamcalcRejects, eval_time: 10m, exp_alerts: []}
      - alertname: StreamcalcRejects
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamcalc, reason: price, severity: warning}
            exp_annotations:
              summary: Events are being rejected, with the reason price.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_events_total{job="streamcalc", shard="0"}
        values: 0+1000x40
      - series: streamcalc_late_ticks_total{job="streamcalc", shard="0"}
        values: 0+5x19 100+100x20
    alert_rule_test:
      - {alertname: StreamcalcLateTicks, eval_time: 20m, exp_alerts: []}
      - alertname: StreamcalcLateTicks
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Over 1% of the events of shard 0 miss their cut.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_coverage_min_ratio{job="streamcalc", shard="0"}
        values: 0.5x320
      - series: streamcalc_coverage_min_ratio{job="streamcalc", shard="1"}
        values: 0x285 0.98x35
    alert_rule_test:
      - {alertname: StreamcalcCoverageLow, eval_time: 285m, exp_alerts: []}
      - alertname: StreamcalcCoverageLow
        eval_time: 310m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Shard 0 has had an index under 75% coverage for five hours.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_shard_restarts_total{job="streamcalc", shard="0"}
        values: 0 1x18 2+1x10
    alert_rule_test:
      - {alertname: StreamcalcShardRestarting, eval_time: 15m, exp_alerts: []}
      - alertname: StreamcalcShardRestarting
        eval_time: 28m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: warning}
            exp_annotations:
              summary: Shard 0 keeps having to recover.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_mqtt_connected{job="streamcalc", instance="a"}
        values: 1 0 1x7 0x10
    alert_rule_test:
      - {alertname: StreamcalcMqttDisconnected, eval_time: 1m, exp_alerts: []}
      - alertname: StreamcalcMqttDisconnected
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamcalc, instance: a, severity: warning}
            exp_annotations:
              summary: Worker a cannot publish to MQTT.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_calendar_days_left{job="streamcalc", calendar="XBOM"}
        values: 61 61 60
      - series: streamcalc_calendar_days_left{job="streamcalc", calendar="XNYS"}
        values: 9000x2
    alert_rule_test:
      - {alertname: StreamcalcCalendarEnding, eval_time: 1m, exp_alerts: []}
      - alertname: StreamcalcCalendarEnding
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: streamcalc, calendar: XBOM, severity: warning}
            exp_annotations:
              summary: Calendar XBOM ends within 60 days, or has ended.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_indices_in_doubt{job="streamcalc", shard="0", cause="silence"}
        values: 0 0 0 2x6
      - series: streamcalc_indices_in_doubt{job="streamcalc", shard="0", cause="coverage"}
        values: 5x9
    alert_rule_test:
      - {alertname: StreamcalcLevelsInDoubt, eval_time: 3m, exp_alerts: []}
      - alertname: StreamcalcLevelsInDoubt
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", cause: silence, severity: critical}
            exp_annotations:
              summary: Shard 0 has levels in doubt, for the cause silence.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_doubted_closes_total{job="streamcalc", shard="0", cause="unpriced"}
        values: 0x4 3x4
      - series: streamcalc_doubted_closes_total{job="streamcalc", shard="0", cause="silence"}
        values: 0x9
    alert_rule_test:
      - {alertname: StreamcalcCloseIndicative, eval_time: 3m, exp_alerts: []}
      - alertname: StreamcalcCloseIndicative
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", cause: unpriced, severity: critical}
            exp_annotations:
              summary: Shard 0 struck an indicative close, for the cause unpriced.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_notices_total{job="streamcalc", shard="0", cause="late_close"}
        values: 0x4 3x4
      - series: streamcalc_notices_total{job="streamcalc", shard="0", cause="resume"}
        values: 0+1x9
    alert_rule_test:
      - {alertname: StreamcalcInputNotice, eval_time: 3m, exp_alerts: []}
      - alertname: StreamcalcInputNotice
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", cause: late_close, severity: warning}
            exp_annotations:
              summary: Shard 0 published a notice with the cause late_close.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_ingest_source_up{job="feeds", instance="a"}
        values: 1 0 1x7 0x10
      - series: streamcalc_ingest_left_out_total{job="feeds", instance="a", cause="repeat"}
        values: 0+50x20
      - series: streamcalc_ingest_left_out_total{job="feeds", instance="a", cause="overflow"}
        values: 0x10 7x9
      - series: streamcalc_ingest_login_refused{job="feeds", instance="a"}
        values: 0x8 1x10
    alert_rule_test:
      - {alertname: StreamcalcFeedDown, eval_time: 90s, exp_alerts: []}
      - alertname: StreamcalcFeedDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: feeds, instance: a, severity: critical}
            exp_annotations:
              summary: a cannot reach the source of its feed.
              runbook: docs/operations.md
      - {alertname: StreamcalcLoginRefused, eval_time: 8m, exp_alerts: []}
      - alertname: StreamcalcLoginRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: feeds, instance: a, severity: critical}
            exp_annotations:
              summary: The vendor refuses the login of a. Its token may have expired.
              runbook: docs/operations.md
      - {alertname: StreamcalcFeedLosingMessages, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcFeedLosingMessages
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: feeds, instance: a, cause: overflow, severity: critical}
            exp_annotations:
              summary: a has lost messages of its feed (overflow).
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_definitions_refused{job="streamcalc", shard="0"}
        values: 0 1 0x3 1x10
    alert_rule_test:
      - {alertname: StreamcalcDefinitionRefused, eval_time: 1m, exp_alerts: []}
      - alertname: StreamcalcDefinitionRefused
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", severity: critical}
            exp_annotations:
              summary: Shard 0 runs a definition other than the one in its worker's files.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_host_clock_step_seconds{job="streamcalc", instance="a"}
        values: 0x4 600 0x30
      - series: streamcalc_cut_ahead_seconds{job="streamcalc", instance="b", shard="0"}
        values: 0x24 500x10
      - series: streamcalc_disk_nearly_full{job="streamcalc", instance="a"}
        values: 0x9 1x10
      - series: streamcalc_failed_files{job="streamcalc", instance="a"}
        values: 0x4 1x4 0x10
    alert_rule_test:
      - {alertname: StreamcalcFileFailed, eval_time: 12m, exp_alerts: []}
      - alertname: StreamcalcFileFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: streamcalc, severity: critical}
            exp_annotations:
              summary: A file in an inbox has failed.
              runbook: docs/operations.md
      - {alertname: StreamcalcHostClock, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcalcHostClock
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcalc, instance: a, severity: critical}
            exp_annotations:
              summary: The clock of a has jumped.
              runbook: docs/operations.md
      - alertname: StreamcalcHostClock
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: streamcalc, instance: b, severity: critical}
            exp_annotations:
              summary: The clock of b has jumped.
              runbook: docs/operations.md
      - {alertname: StreamcalcDiskNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcDiskNearlyFull
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcalc, instance: a, severity: critical}
            exp_annotations:
              summary: The disk of a is nearly full.
              runbook: docs/operations.md

  - interval: 1m
    input_series:
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="missing_close"}
        values: 0x4 1x4 0x5
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="late_input"}
        values: 0x4 1x4 0x5
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="no_official_close"}
        values: 0x4 1x4 0x5
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="missed_review"}
        values: 0x4 1x4 0x5
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="review"}
        values: 0x4 1x4 0x5
    alert_rule_test:
      - {alertname: StreamcalcCloseMissing, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcalcCloseMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: missing_close, severity: critical}
            exp_annotations:
              summary: Shard 0 has a family whose close is missing.
              runbook: docs/operations.md
      - {alertname: StreamcalcCloseMissing, eval_time: 11m, exp_alerts: []}
      - {alertname: StreamcalcCloseToRestate, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcalcCloseToRestate
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: late_input, severity: critical}
            exp_annotations:
              summary: Shard 0 has a close to restate, for the cause late_input.
              runbook: docs/operations.md
          - exp_labels: {job: streamcalc, shard: "0", kind: no_official_close, severity: critical}
            exp_annotations:
              summary: Shard 0 has a close to restate, for the cause no_official_close.
              runbook: docs/operations.md
      - {alertname: StreamcalcCloseToRestate, eval_time: 11m, exp_alerts: []}
      - {alertname: StreamcalcReviewMissed, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcalcReviewMissed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: missed_review, severity: critical}
            exp_annotations:
              summary: Shard 0 has a family whose review was missed.
              runbook: docs/operations.md
      - {alertname: StreamcalcReviewMissed, eval_time: 11m, exp_alerts: []}
      - {alertname: StreamcalcReviewDue, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcalcReviewDue
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: review, severity: warning}
            exp_annotations:
              summary: Shard 0 has a family whose review can be held.
              runbook: docs/operations.md
      - {alertname: StreamcalcReviewDue, eval_time: 11m, exp_alerts: []}

  - interval: 1m
    input_series:
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="official_closes"}
        values: 1x24 0x5
      - series: streamcalc_due_seconds_left{job="streamcalc", shard="0", kind="official_closes"}
        values: 1800-60x30
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="no_actions_file"}
        values: 1x30
      - series: streamcalc_due_seconds_left{job="streamcalc", shard="0", kind="no_actions_file"}
        values: 7800-60x30
      - series: streamcalc_due_needs_person{job="streamcalc", shard="0", kind="no_close"}
        values: 0x30
      - series: streamcalc_due_seconds_left{job="streamcalc", shard="0", kind="no_close"}
        values: 7800-60x30
      - series: streamcalc_due_seconds_left{job="streamcalc", shard="0", kind="roll"}
        values: 87000-60x30
    alert_rule_test:
      - {alertname: StreamcalcOfficialClosesAwaited, eval_time: 14m, exp_alerts: []}
      - alertname: StreamcalcOfficialClosesAwaited
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: official_closes, severity: warning}
            exp_annotations:
              summary: Shard 0 is about to close without its official closes.
              runbook: docs/operations.md
      - {alertname: StreamcalcOfficialClosesAwaited, eval_time: 26m, exp_alerts: []}
      - {alertname: StreamcalcFileAwaited, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcFileAwaited
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: no_actions_file, severity: warning}
            exp_annotations:
              summary: Shard 0 still waits for input, of the kind no_actions_file.
              runbook: docs/operations.md
      - {alertname: StreamcalcChangeComing, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcalcChangeComing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamcalc, shard: "0", kind: roll, severity: info}
            exp_annotations:
              summary: Within a day, shard 0 has something of the kind roll.
              runbook: docs/operations.md
