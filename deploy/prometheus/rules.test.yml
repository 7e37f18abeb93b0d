# promtool test rules rules.test.yml
# Each rule is quiet at first, fires while its fault lasts, and clears afterwards.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: up{job="meshcast",instance="a"}
        values: 1x9 0x29 1x60
    alert_rule_test:
      - { alertname: MeshcastDown, eval_time: 9m }
      - alertname: MeshcastDown
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: critical, job: meshcast, instance: a }
            exp_annotations:
              summary: A meshcast process cannot be scraped.
              runbook: docs/operations.md#meshcastdown
      - { alertname: MeshcastDown, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_tick_age_seconds{job="meshcast"}
        values: 300x9 1200x29 300x60
      - series: meshcast_step_seconds{job="meshcast"}
        values: 600x100
    alert_rule_test:
      - { alertname: MeshcastForecastsStale, eval_time: 9m }
      - alertname: MeshcastForecastsStale
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: critical, job: meshcast }
            exp_annotations:
              summary: A step has passed without forecasts.
              runbook: docs/operations.md#meshcastforecastsstale
      - { alertname: MeshcastForecastsStale, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_partitions{job="meshcast",instance="a"}
        values: 6x100
      - series: meshcast_partitions{job="meshcast",instance="b"}
        values: 6x9 0x29 6x60
      - series: meshcast_cluster_partitions{job="meshcast"}
        values: 12x100
    alert_rule_test:
      - { alertname: MeshcastRegionsUnheld, eval_time: 9m }
      - alertname: MeshcastRegionsUnheld
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: critical, job: meshcast }
            exp_annotations:
              summary: Some regions have no worker.
              runbook: docs/operations.md#meshcastregionsunheld
      - { alertname: MeshcastRegionsUnheld, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_feed_age_seconds{job="meshcast",feed="population"}
        values: 300x9 2400x29 300x60
      - series: meshcast_feed_patience_seconds{job="meshcast",feed="population"}
        values: 1800x100
    alert_rule_test:
      - { alertname: MeshcastFeedSilent, eval_time: 9m }
      - alertname: MeshcastFeedSilent
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, feed: population }
            exp_annotations:
              summary: A feed has stopped.
              runbook: docs/operations.md#meshcastfeedsilent
      - { alertname: MeshcastFeedSilent, eval_time: 99m }

  # A few failed polls pass unremarked, and a source that works is not named.
  - interval: 1m
    input_series:
      - series: meshcast_source_up{job="meshcast",source="till",type="square"}
        values: 1 0x5 1x5 0x29 1x60
      - series: meshcast_source_up{job="meshcast",source="weather",type="met-norway"}
        values: 1x100
    alert_rule_test:
      - { alertname: MeshcastSourceFailing, eval_time: 20m }
      - alertname: MeshcastSourceFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, source: till, type: square }
            exp_annotations:
              summary: The source till has been failing for 15 minutes.
              runbook: docs/operations.md#meshcastsourcefailing
      - { alertname: MeshcastSourceFailing, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_forecasts_total{job="meshcast",degraded="true"}
        values: 0x9 0+100x29 2900x60
      - series: meshcast_forecasts_total{job="meshcast",degraded="false"}
        values: 0+100x100
    alert_rule_test:
      - { alertname: MeshcastForecastsDegraded, eval_time: 9m }
      - alertname: MeshcastForecastsDegraded
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast }
            exp_annotations:
              summary: Over a fifth of forecasts lack a feed.
              runbook: docs/operations.md#meshcastforecastsdegraded
      - { alertname: MeshcastForecastsDegraded, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_consumer_lag_records{job="meshcast",stage="router"}
        values: 0x9 0+900x29 0x60
    alert_rule_test:
      - { alertname: MeshcastFallingBehind, eval_time: 9m }
      - alertname: MeshcastFallingBehind
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, stage: router }
            exp_annotations:
              summary: A stage reads more slowly than it is written to.
              runbook: docs/operations.md#meshcastfallingbehind
      - { alertname: MeshcastFallingBehind, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_tick_seconds_sum{job="meshcast",instance="a"}
        values: 0+1x9 10+40x29 1171+1x60
    alert_rule_test:
      - { alertname: MeshcastTicksSlow, eval_time: 9m }
      - alertname: MeshcastTicksSlow
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, instance: a }
            exp_annotations:
              summary: A process spends over a quarter of its time on ticks.
              runbook: docs/operations.md#meshcastticksslow
      - { alertname: MeshcastTicksSlow, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_refused_total{job="meshcast",feed="pos"}
        values: 0x100
      - series: meshcast_dead_letters_total{job="meshcast",feed="pos"}
        values: 0x9 0+5x29 145x60
    alert_rule_test:
      - { alertname: MeshcastMessagesRefused, eval_time: 9m }
      - alertname: MeshcastMessagesRefused
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, feed: pos }
            exp_annotations:
              summary: A sender keeps sending messages that cannot be read.
              runbook: docs/operations.md#meshcastmessagesrefused
      - { alertname: MeshcastMessagesRefused, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_failures_total{job="meshcast",instance="a"}
        values: 0x9 0+20x29 580x60
    alert_rule_test:
      - { alertname: MeshcastErrorsRepeating, eval_time: 9m }
      - alertname: MeshcastErrorsRepeating
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: critical, job: meshcast, instance: a }
            exp_annotations:
              summary: One of the service's loops keeps failing.
              runbook: docs/operations.md#meshcasterrorsrepeating
      - { alertname: MeshcastErrorsRepeating, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_deliveries_total{job="meshcast",channel="line",outcome="expired"}
        values: 0x19 1x80
    alert_rule_test:
      - { alertname: MeshcastAlertsUndelivered, eval_time: 9m }
      - alertname: MeshcastAlertsUndelivered
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: critical, job: meshcast, channel: line }
            exp_annotations:
              summary: An alert did not reach its channel.
              runbook: docs/operations.md#meshcastalertsundelivered
      - { alertname: MeshcastAlertsUndelivered, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_outbox_letters{job="meshcast",instance="a"}
        values: 0x9 3x29 0x60
    alert_rule_test:
      - { alertname: MeshcastOutboxStuck, eval_time: 9m }
      - alertname: MeshcastOutboxStuck
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast, instance: a }
            exp_annotations:
              summary: Alerts have been waiting to be sent for a quarter of an hour.
              runbook: docs/operations.md#meshcastoutboxstuck
      - { alertname: MeshcastOutboxStuck, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_live_error_ratio{job="meshcast",predictor="forecast"}
        values: 0.1x9 0.3x29 0.1x60
      - series: meshcast_live_error_ratio{job="meshcast",predictor="usual"}
        values: 0.2x100
    alert_rule_test:
      - { alertname: MeshcastWorseThanUsual, eval_time: 9m }
      - alertname: MeshcastWorseThanUsual
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast }
            exp_annotations:
              summary: The last week's forecasts missed by more than the usual level would have.
              runbook: docs/operations.md#meshcastworsethanusual
      - { alertname: MeshcastWorseThanUsual, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_live_coverage_ratio{job="meshcast"}
        values: 0.8x9 0.5x29 0.8x60
    alert_rule_test:
      - { alertname: MeshcastRangesTooNarrow, eval_time: 9m }
      - alertname: MeshcastRangesTooNarrow
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast }
            exp_annotations:
              summary: Far fewer than 80% of actuals fall inside their range.
              runbook: docs/operations.md#meshcastrangestoonarrow
      - { alertname: MeshcastRangesTooNarrow, eval_time: 99m }

  - interval: 1m
    input_series:
      - series: meshcast_model_age_seconds{job="meshcast"}
        values: 3000000x9 3100000x29 300000x60
    alert_rule_test:
      - { alertname: MeshcastModelOld, eval_time: 9m }
      - alertname: MeshcastModelOld
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, job: meshcast }
            exp_annotations:
              summary: The model has seen nothing of the last five weeks.
              runbook: docs/operations.md#meshcastmodelold
      - { alertname: MeshcastModelOld, eval_time: 99m }
