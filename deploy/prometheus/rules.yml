groups:
  - name: meshcast
    rules:
      - alert: MeshcastDown
        expr: up{job="meshcast"} == 0 or absent(up{job="meshcast"})
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: A meshcast process cannot be scraped.
          runbook: docs/operations.md#meshcastdown

      - alert: MeshcastForecastsStale
        expr: >-
          max by (job) (meshcast_tick_age_seconds) > max by (job) (meshcast_step_seconds) + 420
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A step has passed without forecasts.
          runbook: docs/operations.md#meshcastforecastsstale

      - alert: MeshcastRegionsUnheld
        expr: sum by (job) (meshcast_partitions) < max by (job) (meshcast_cluster_partitions)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Some regions have no worker.
          runbook: docs/operations.md#meshcastregionsunheld

      - alert: MeshcastFeedSilent
        expr: >-
          min by (job, feed) (meshcast_feed_age_seconds) > min by (job, feed)
          (meshcast_feed_patience_seconds)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A feed has stopped.
          runbook: docs/operations.md#meshcastfeedsilent

      - alert: MeshcastSourceFailing
        expr: min by (job, source, type) (meshcast_source_up) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The source {{ $labels.source }} has been failing for 15 minutes.
          runbook: docs/operations.md#meshcastsourcefailing

      - alert: MeshcastForecastsDegraded
        expr: >-
          sum by (job) (increase(meshcast_forecasts_total{degraded="true"}[1h])) / sum by (job)
          (increase(meshcast_forecasts_total[1h])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over a fifth of forecasts lack a feed.
          runbook: docs/operations.md#meshcastforecastsdegraded

      - alert: MeshcastFallingBehind
        expr: >-
          sum by (job, stage) (meshcast_consumer_lag_records) > 1000 and sum by (job, stage)
          (delta(meshcast_consumer_lag_records[10m])) >= 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A stage reads more slowly than it is written to.
          runbook: docs/operations.md#meshcastfallingbehind

      - alert: MeshcastTicksSlow
        expr: sum by (job, instance) (rate(meshcast_tick_seconds_sum[30m])) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A process spends over a quarter of its time on ticks.
          runbook: docs/operations.md#meshcastticksslow

      - alert: MeshcastMessagesRefused
        expr: >-
          sum by (job, feed) (increase(meshcast_refused_total[15m]) +
          increase(meshcast_dead_letters_total[15m])) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A sender keeps sending messages that cannot be read.
          runbook: docs/operations.md#meshcastmessagesrefused

      - alert: MeshcastErrorsRepeating
        expr: increase(meshcast_failures_total[10m]) > 20
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: One of the service's loops keeps failing.
          runbook: docs/operations.md#meshcasterrorsrepeating

      - alert: MeshcastAlertsUndelivered
        expr: >-
          sum by (job, channel)
          (increase(meshcast_deliveries_total{outcome=~"refused|expired"}[30m])) > 0
        labels: { severity: critical }
        annotations:
          summary: An alert did not reach its channel.
          runbook: docs/operations.md#meshcastalertsundelivered

      - alert: MeshcastOutboxStuck
        expr: min_over_time(meshcast_outbox_letters[10m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Alerts have been waiting to be sent for a quarter of an hour.
          runbook: docs/operations.md#meshcastoutboxstuck

      - alert: MeshcastWorseThanUsual
        expr: >-
          avg by (job) (meshcast_live_error_ratio{predictor="forecast"} >= 0) > 1.05 * avg by
          (job) (meshcast_live_error_ratio{predictor="usual"} >= 0)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The last week's forecasts missed by more than the usual level would have.
          runbook: docs/operations.md#meshcastworsethanusual

      - alert: MeshcastRangesTooNarrow
        expr: avg by (job) (meshcast_live_coverage_ratio >= 0) < 0.65
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Far fewer than 80% of actuals fall inside their range.
          runbook: docs/operations.md#meshcastrangestoonarrow

      - alert: MeshcastModelOld
        expr: min by (job) (meshcast_model_age_seconds) > 35 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The model has seen nothing of the last five weeks.
          runbook: docs/operations.md#meshcastmodelold
