groups:
  - name: streamcalc
    rules:
      - alert: StreamcalcNoWorker
        expr: absent(up{job="streamcalc"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker answers.
          runbook: docs/operations.md

      - alert: StreamcalcWorkerDown
        expr: up{job="streamcalc"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} does not answer.
          runbook: docs/operations.md

      - alert: StreamcalcShardUnowned
        expr: sum by (job) (streamcalc_shards_owned) < max by (job) (streamcalc_shards)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A shard has no worker.
          runbook: docs/operations.md

      # For a while in a rollout, a worker may have older files than those in force.
      - alert: StreamcalcDefinitionRefused
        expr: max by (job, shard) (streamcalc_definitions_refused) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} runs a definition other than the one in its worker's files.
          runbook: docs/operations.md

      # Not the age of the last level, which grows every night.
      - alert: StreamcalcCutOverdue
        expr: max by (job, shard) (streamcalc_cut_overdue_seconds) > 30
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has stopped publishing on time.
          runbook: docs/operations.md

      - alert: StreamcalcFamilyHeld
        expr: max by (job, shard) (streamcalc_families_held) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has a held family.
          runbook: docs/operations.md

      - alert: StreamcalcEventNotApplied
        expr: sum by (job, shard) (increase(streamcalc_rejects_total{reason="not_applied"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} could not apply an action or a rebalance.
          runbook: docs/operations.md

      # A lone bad print is gone at the next tick, and low coverage has an alert of its own.
      - alert: StreamcalcLevelsInDoubt
        expr: max by (job, shard, cause) (streamcalc_indices_in_doubt{cause!="coverage"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has levels in doubt, for the cause {{ $labels.cause }}.
          runbook: docs/operations.md

      - alert: StreamcalcCloseIndicative
        expr: sum by (job, shard, cause) (increase(streamcalc_doubted_closes_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} struck an indicative close, for the cause {{ $labels.cause }}.
          runbook: docs/operations.md

      - alert: StreamcalcInputNotice
        expr: >-
          sum by (job, shard, cause) (increase(streamcalc_notices_total{cause=~
          "price_jump|fx_jump|unpriced|late_close|misdated_close|shut_day|calendar_end|unlikely_terms|duplicate|near_duplicate|action_order|late_dividend|short_notice|left_out|no_reserve"
          }[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} published a notice with the cause {{ $labels.cause }}.
          runbook: docs/operations.md

      # Under the wall clock, a dead feed gives flat levels and no error.
      - alert: StreamcalcInputSilent
        expr: >-
          sum by (job, shard) (rate(streamcalc_events_total[10m])) == 0
          and sum by (job, shard) (rate(streamcalc_records_total{kind="levels"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} publishes levels but gets no events.
          runbook: docs/operations.md

      - alert: StreamcalcCutsSlow
        expr: >-
          histogram_quantile(0.99,
          sum by (job, shard, le) (rate(streamcalc_cut_latency_seconds_bucket[5m]))) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} takes over 2.5 seconds to commit its cuts.
          runbook: docs/operations.md

      - alert: StreamcalcConsumerLag
        expr: max by (job, shard) (streamcalc_consumer_lag_records) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is behind its input.
          runbook: docs/operations.md

      - alert: StreamcalcRejects
        expr: sum by (job, reason) (increase(streamcalc_rejects_total{reason!="not_applied"}[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: Events are being rejected, with the reason {{ $labels.reason }}.
          runbook: docs/operations.md

      - alert: StreamcalcLateTicks
        expr: >-
          sum by (job, shard) (rate(streamcalc_late_ticks_total[5m]))
          / sum by (job, shard) (rate(streamcalc_events_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the events of shard {{ $labels.shard }} miss their cut.
          runbook: docs/operations.md

      # An index may open hours before its members trade: digital-india by up to 4 h 45 min.
      - alert: StreamcalcCoverageLow
        expr: min by (job, shard) (streamcalc_coverage_min_ratio) < 0.75
        for: 5h
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} has had an index under 75% coverage for five hours.
          runbook: docs/operations.md

      - alert: StreamcalcShardRestarting
        expr: sum by (job, shard) (increase(streamcalc_shard_restarts_total[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} keeps having to recover.
          runbook: docs/operations.md

      - alert: StreamcalcMqttDisconnected
        expr: streamcalc_mqtt_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} cannot publish to MQTT.
          runbook: docs/operations.md

      - alert: StreamcalcCalendarEnding
        expr: min by (job, calendar) (streamcalc_calendar_days_left) <= 60
        labels: {severity: warning}
        annotations:
          summary: Calendar {{ $labels.calendar }} ends within 60 days, or has ended.
          runbook: docs/operations.md

      - alert: StreamcalcFeedDown
        expr: streamcalc_ingest_source_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the source of its feed."
          runbook: docs/operations.md

      - alert: StreamcalcLoginRefused
        expr: streamcalc_ingest_login_refused == 1
        labels: {severity: critical}
        annotations:
          summary: "The vendor refuses the login of {{ $labels.instance }}. Its token may have expired."
          runbook: docs/operations.md

      - alert: StreamcalcFeedLosingMessages
        expr: increase(streamcalc_ingest_left_out_total{cause=~"overflow|expired"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost messages of its feed ({{ $labels.cause }})."
          runbook: docs/operations.md

      - alert: StreamcalcFileFailed
        expr: max by (job) (streamcalc_failed_files) > 0
        labels: {severity: critical}
        annotations:
          summary: A file in an inbox has failed.
          runbook: docs/operations.md

      # It lingers, since a jump may be over within seconds.
      - alert: StreamcalcHostClock
        expr: >-
          max by (job, instance) (
            max_over_time(streamcalc_host_clock_step_seconds[15m]) > 0
            or min_over_time(streamcalc_host_clock_step_seconds[15m]) < 0
            or max_over_time(streamcalc_cut_ahead_seconds[15m]) > 30
          )
        labels: {severity: critical}
        annotations:
          summary: The clock of {{ $labels.instance }} has jumped.
          runbook: docs/operations.md

      - alert: StreamcalcDiskNearlyFull
        expr: streamcalc_disk_nearly_full > 0
        labels: {severity: critical}
        annotations:
          summary: The disk of {{ $labels.instance }} is nearly full.
          runbook: docs/operations.md

      - alert: StreamcalcCloseMissing
        expr: max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"missing_close"}) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has a family whose close is missing.
          runbook: docs/operations.md

      - alert: StreamcalcCloseToRestate
        expr: max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"late_input|no_official_close"}) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has a close to restate, for the cause {{ $labels.kind }}.
          runbook: docs/operations.md

      - alert: StreamcalcReviewMissed
        expr: max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"missed_review"}) > 0
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has a family whose review was missed.
          runbook: docs/operations.md

      - alert: StreamcalcReviewDue
        expr: max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"review"}) > 0
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} has a family whose review can be held.
          runbook: docs/operations.md

      # They are awaited every day, so this waits until a quarter of an hour before the close.
      - alert: StreamcalcOfficialClosesAwaited
        expr: >-
          max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"official_closes"}) > 0
          and min by (job, shard, kind) (streamcalc_due_seconds_left{kind=~"official_closes"}) < 900
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is about to close without its official closes.
          runbook: docs/operations.md

      # Two hours before the open that needs it.
      - alert: StreamcalcFileAwaited
        expr: >-
          max by (job, shard, kind) (streamcalc_due_needs_person{kind=~"no_actions_file|no_close|rate"}) > 0
          and min by (job, shard, kind) (streamcalc_due_seconds_left{kind=~"no_actions_file|no_close|rate"}) < 7200
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} still waits for input, of the kind {{ $labels.kind }}.
          runbook: docs/operations.md

      # Nobody need act. Send it to a diary, and not to a pager.
      - alert: StreamcalcChangeComing
        expr: min by (job, shard, kind) (streamcalc_due_seconds_left{kind=~"action|rebalance|roll|review_day"}) < 86400
        labels: {severity: info}
        annotations:
          summary: Within a day, shard {{ $labels.shard }} has something of the kind {{ $labels.kind }}.
          runbook: docs/operations.md
