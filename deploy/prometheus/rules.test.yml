# promtool test rules rules.test.yml. Series have one value a minute.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a provisional rejection is confirmed, and later withdrawn
    interval: 1m
    input_series:
      - series: fleetverdict_batch_alert{batch="a \"1\"", instance="w1", rule="sequential", status="provisional"}
        values: 0 1 1 0 0 0
      - series: fleetverdict_batch_alert{batch="a \"1\"", instance="w1", rule="sequential", status="firing"}
        values: 0 0 0 1 1 0
      - {series: 'fleetverdict_batch_decision_failures{batch="a \"1\"", instance="w1"}', values: _ 7x4}
      - {series: 'fleetverdict_batch_decision_operating_seconds{batch="a \"1\"", instance="w1"}', values: _ 1242000x4}
      - {series: 'fleetverdict_batch_operating_seconds{batch="a \"1\"", instance="w1"}', values: 2793600x5}
      - {series: 'fleetverdict_batch_failures{batch="a \"1\"", instance="w1"}', values: 17x5}
      - {series: 'fleetverdict_batch_mtbf_norm_seconds{batch="a \"1\"", instance="w1"}', values: 252000x5}
    alert_rule_test:
      - {eval_time: 0m, alertname: FleetverdictBatchRejectedProvisionally}
      - eval_time: 1m
        alertname: FleetverdictBatchRejectedProvisionally
        exp_alerts:
          - exp_labels: {batch: a "1", severity: warning}
            exp_annotations:
              summary: Batch a "1" is rejected provisionally; late hours may still clear it
              description: &figures >-
                The sequential test rejected a "1" at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchrejectedprovisionally
      - {eval_time: 2m, alertname: FleetverdictBatchRejected}
      - {eval_time: 3m, alertname: FleetverdictBatchRejectedProvisionally}
      - eval_time: 3m
        alertname: FleetverdictBatchRejected
        exp_alerts:
          - exp_labels: {batch: a "1", severity: critical}
            exp_annotations:
              summary: Batch a "1" is rejected
              description: *figures
              runbook_url: docs/reference/runbook.md#fleetverdictbatchrejected
      - {eval_time: 5m, alertname: FleetverdictBatchRejected}

  - name: a rejected batch is on two workers, then on none, then is cleared on another
    interval: 1m
    input_series:
      - series: fleetverdict_batch_alert{batch="a", instance="w1", rule="sequential", status="firing"}
        values: 1 1 1 stale
      - {series: 'fleetverdict_batch_failures{batch="a", instance="w1"}', values: 9 9 9 stale}
      - series: fleetverdict_batch_alert{batch="a", instance="w2", rule="sequential", status="firing"}
        values: _ _ 1 1 stale _x15 1 0 stale
      - {series: 'fleetverdict_batch_failures{batch="a", instance="w2"}', values: _ _ 9 9 stale _x15 9 8 stale}
    alert_rule_test:
      - eval_time: 2m
        alertname: FleetverdictBatchRejected
        exp_alerts: &one_rejection
          - exp_labels: {batch: a, severity: critical}
            exp_annotations:
              summary: Batch a is rejected
              description: The sequential test rejected a.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchrejected
      - {eval_time: 4m, alertname: FleetverdictBatchRejected, exp_alerts: *one_rejection}
      - {eval_time: 19m, alertname: FleetverdictBatchRejected, exp_alerts: *one_rejection}
      - {eval_time: 20m, alertname: FleetverdictBatchRejected, exp_alerts: *one_rejection}
      - {eval_time: 21m, alertname: FleetverdictBatchRejected}
      # In the next gap, what the first worker last said does not come back.
      - {eval_time: 25m, alertname: FleetverdictBatchRejected}

  - name: a batch that is gone for good is let go
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_alert{batch="a", rule="sequential", status="firing"}', values: 1 stale}
      - {series: 'fleetverdict_batch_failures{batch="a"}', values: 9 stale}
    alert_rule_test:
      - {eval_time: 59m, alertname: FleetverdictBatchRejected, exp_alerts: *one_rejection}
      - {eval_time: 62m, alertname: FleetverdictBatchRejected}

  - name: the norm curve, and then drift
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_alert{batch="a", rule="norm_curve", status="firing"}', values: 1 0}
      - {series: 'fleetverdict_batch_alert{batch="a", rule="drift", status="firing"}', values: 0 1}
      - {series: 'fleetverdict_batch_norm_failures{batch="a"}', values: 152 152}
      - {series: 'fleetverdict_batch_norm_expected_failures{batch="a"}', values: 101.085 101.085}
    alert_rule_test:
      - eval_time: 0m
        alertname: FleetverdictBatchAboveNorm
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a is worse than its norm
              description: "a has had more failures than its norm and chance explain: 152 against 101.1 expected."
              runbook_url: docs/reference/runbook.md#fleetverdictbatchabovenorm
      - {eval_time: 0m, alertname: FleetverdictBatchDrift}
      - {eval_time: 1m, alertname: FleetverdictBatchAboveNorm}
      - eval_time: 1m
        alertname: FleetverdictBatchDrift
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a has drifted from its norm
              description: Recent failures of a come faster than the norm allows.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchdrift

  - name: two modes emerge, the batch is on no worker for a while, and the modes end
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_alert{batch="a", rule="emerging", status="firing"}', values: 0 1 stale _x8 1 0}
      - {series: 'fleetverdict_batch_failures{batch="a"}', values: 90 99 stale _x8 99 99}
      - {series: 'fleetverdict_emerging_machines{batch="a", mode="{{ 7 }} <b>\"%s\""}', values: _ 6 stale}
      - {series: 'fleetverdict_emerging_machines{batch="a", mode="E-417"}', values: _ 11 stale}
      - {series: 'fleetverdict_emerging_machines{batch="b", mode="of another batch"}', values: _ 3 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: FleetverdictBatchEmergingMode}
      - eval_time: 1m
        alertname: FleetverdictBatchEmergingMode
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a has a new failure mode
              description: >-
                The share of a part or a fault code in the failures of a has jumped.
                E-417 has come on 11 of its machines. {{ 7 }} <b>"%s" has come on 6 of its machines.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchemergingmode
      - {eval_time: 1m, alertname: FleetverdictBatchRejected}
      - eval_time: 9m
        alertname: FleetverdictBatchEmergingMode
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a has a new failure mode
              description: The share of a part or a fault code in the failures of a has jumped.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchemergingmode
      - {eval_time: 12m, alertname: FleetverdictBatchEmergingMode}

  - name: a failure log that has ended, and one that began late
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_warning{batch="a", code="failures_end_early"}', values: 1x70}
      - {series: 'fleetverdict_batch_warning{batch="b", code="failures_begin_late"}', values: 1x70}
    alert_rule_test:
      - {eval_time: 59m, alertname: FleetverdictFailuresMissing}
      - eval_time: 70m
        alertname: FleetverdictFailuresMissing
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a has hours but no more failures
              description: The failures of a may have stopped arriving, so its figures may be too good.
              runbook_url: docs/reference/runbook.md#fleetverdictfailuresmissing

  - name: refused records that may be failures, and failures that count with a flaw
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_warning{batch="a", code="records_refused"}', values: 1x70}
      - {series: 'fleetverdict_batch_warning{batch="b", code="flawed_detail"}', values: 1x70}
    alert_rule_test:
      - {eval_time: 59m, alertname: FleetverdictFailuresRefused}
      - eval_time: 70m
        alertname: FleetverdictFailuresRefused
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Records that may be failures of a were refused
              description: The figures of a may be too good, and no acceptance is confirmed.
              runbook_url: docs/reference/runbook.md#fleetverdictfailuresrefused

  - name: outlier and silent machines, through a gap
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_outlier_alarms{batch="a"}', values: 2x65 stale}
      - {series: 'fleetverdict_batch_outlier_alarms{batch="b"}', values: 0x70}
      - {series: 'fleetverdict_batch_silent_machines{batch="a"}', values: 0x70}
      - {series: 'fleetverdict_batch_silent_machines{batch="b"}', values: 3x65 stale}
    alert_rule_test:
      - {eval_time: 14m, alertname: FleetverdictOutlierMachines}
      - eval_time: 70m
        alertname: FleetverdictOutlierMachines
        exp_alerts:
          - exp_labels: {batch: a, severity: info}
            exp_annotations:
              summary: Batch a has outlier machines
              description: "Machines of a that fail more often than their share: 2."
              runbook_url: docs/reference/runbook.md#fleetverdictoutliermachines
      - {eval_time: 59m, alertname: FleetverdictMachinesSilent}
      - eval_time: 70m
        alertname: FleetverdictMachinesSilent
        exp_alerts:
          - exp_labels: {batch: b, severity: info}
            exp_annotations:
              summary: Batch b has silent machines
              description: "Machines of b that verdicts no longer wait for: 3."
              runbook_url: docs/reference/runbook.md#fleetverdictmachinessilent

  - name: a silent batch, a retired one, and one whose history is loading
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_newest_event_timestamp_seconds{batch="silent"}', values: 0x120}
      - {series: 'fleetverdict_batch_newest_event_timestamp_seconds{batch="retired"}', values: 0x120}
      - {series: 'fleetverdict_batch_newest_event_timestamp_seconds{batch="loading"}', values: 0+1x120}
      - {series: 'fleetverdict_batch_silence_limit_seconds{batch="silent"}', values: 1800x120}
      - {series: 'fleetverdict_batch_silence_limit_seconds{batch="retired"}', values: 1800x120}
      - {series: 'fleetverdict_batch_silence_limit_seconds{batch="loading"}', values: 1800x120}
      - {series: 'fleetverdict_batch_running_machines{batch="silent"}', values: 2x120}
      - {series: 'fleetverdict_batch_running_machines{batch="retired"}', values: 0x120}
      - {series: 'fleetverdict_batch_running_machines{batch="loading"}', values: 2x120}
    alert_rule_test:
      - {eval_time: 90m, alertname: FleetverdictBatchSilent}
      - eval_time: 2h
        alertname: FleetverdictBatchSilent
        exp_alerts:
          - exp_labels: {batch: silent, severity: warning}
            exp_annotations:
              summary: Batch silent is silent
              description: The newest event of silent is 2h 0m 0s old.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchsilent

  - name: no event since the start, and then one on one of two workers
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="fleetverdict", instance="w1"}', values: 0x1520}
      - {series: 'process_start_time_seconds{job="fleetverdict", instance="w2"}', values: 0x1520}
      - {series: 'fleetverdict_last_event_timestamp_seconds{instance="w2"}', values: _x1505 90300x15}
    alert_rule_test:
      - {eval_time: 24h, alertname: FleetverdictFleetSilent}
      - eval_time: 25h
        alertname: FleetverdictFleetSilent
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The whole fleet is silent
              description: No worker has taken an event for 1d 1h 0m 0s.
              runbook_url: docs/reference/runbook.md#fleetverdictfleetsilent
      - {eval_time: 25h15m, alertname: FleetverdictFleetSilent}

  - name: dead letters before the first scrape, a restart, and more of them
    interval: 1m
    input_series:
      - {series: 'fleetverdict_dead_letters_total{instance="w1"}', values: 3x39 0x19 3x19}
    alert_rule_test:
      - eval_time: 1m
        alertname: FleetverdictDeadLetters
        exp_alerts: &dead_letters
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Records are being refused
              description: "Dead letters in the last 15 minutes: about 3. Verdicts do not count them."
              runbook_url: docs/reference/runbook.md#fleetverdictdeadletters
      - {eval_time: 20m, alertname: FleetverdictDeadLetters}
      - {eval_time: 45m, alertname: FleetverdictDeadLetters}
      - {eval_time: 65m, alertname: FleetverdictDeadLetters, exp_alerts: *dead_letters}
      - {eval_time: 79m, alertname: FleetverdictDeadLetters}

  - name: a burst of lag, and lasting lag
    interval: 1m
    input_series:
      - {series: 'fleetverdict_consumer_lag_records{instance="w1"}', values: 90000x5 0x3 6000x15}
      - {series: 'fleetverdict_consumer_lag_records{instance="w2"}', values: 6000x25}
    alert_rule_test:
      - {eval_time: 15m, alertname: FleetverdictConsumerLag}
      - eval_time: 21m
        alertname: FleetverdictConsumerLag
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The workers are behind
              description: 12000 records are waiting, so verdicts are late.
              runbook_url: docs/reference/runbook.md#fleetverdictconsumerlag

  - name: one worker goes down, the other sticks and then goes too
    interval: 1m
    input_series:
      - {series: 'up{job="fleetverdict", instance="w1"}', values: 1 0x30}
      - {series: 'up{job="fleetverdict", instance="w2"}', values: 1x20 0x10}
      - {series: 'up{job="other", instance="x"}', values: 0x30}
      - {series: 'fleetverdict_healthy{instance="w2"}', values: 1x20 stale}
      - {series: 'fleetverdict_ready{instance="w2"}', values: 1x4 0x15 stale}
    alert_rule_test:
      - {eval_time: 2m, alertname: FleetverdictWorkerDown}
      - eval_time: 3m
        alertname: FleetverdictWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: fleetverdict, instance: w1}
            exp_annotations:
              summary: Worker w1 is down
              description: Prometheus cannot scrape w1. Other workers, if any, take its batches.
              runbook_url: docs/reference/runbook.md#fleetverdictworkerdown
      - {eval_time: 14m, alertname: FleetverdictWorkerStuck}
      - eval_time: 15m
        alertname: FleetverdictWorkerStuck
        exp_alerts:
          - exp_labels: {severity: critical, instance: w2}
            exp_annotations:
              summary: Worker w2 is stuck
              description: w2 answers, but has not been judging its batches for 10 minutes.
              runbook_url: docs/reference/runbook.md#fleetverdictworkerstuck
      - {eval_time: 20m, alertname: FleetverdictMetricsAbsent}
      - eval_time: 23m
        alertname: FleetverdictMetricsAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Fleetverdict worker can be scraped
              description: A rejection would now raise no Prometheus alert.
              runbook_url: docs/reference/runbook.md#fleetverdictmetricsabsent

  - name: a design that is above its norm, and one that is not
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_alert{batch="a", rule="norm_curve", status="firing"}', values: 1 1}
      - {series: 'fleetverdict_batch_design_verdict{batch="a", verdict="above"}', values: 0 1}
    alert_rule_test:
      - eval_time: 0m
        alertname: FleetverdictBatchAboveNorm
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a is worse than its norm
              description: a has had more failures than its norm and chance explain.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchabovenorm
      - eval_time: 1m
        alertname: FleetverdictBatchAboveNorm
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a is worse than its norm
              description: >-
                a has had more failures than its norm and chance explain.
                The design itself is worse than the norm, and not just these machines.
              runbook_url: docs/reference/runbook.md#fleetverdictbatchabovenorm

  - name: a confirmed acceptance begins to wait again, and nothing fires
    interval: 1m
    input_series:
      - {series: 'fleetverdict_healthy{instance="w1"}', values: 1x180}
      - {series: 'fleetverdict_batch_verdict{batch="a", rule="sequential", verdict="accept"}', values: 1x180}
      - {series: 'fleetverdict_batch_verdict_confirmed{batch="a", rule="sequential"}', values: 1x9 0x170}
      - {series: 'fleetverdict_batch_waiting_machines{batch="a"}', values: _x10 4x170}
      - {series: 'fleetverdict_batch_evidence_lost{batch="a"}', values: _x10 0x170}
      - {series: 'fleetverdict_batch_alert{batch="a", rule="sequential", status="provisional"}', values: 0x180}
      - {series: 'fleetverdict_batch_alert{batch="a", rule="sequential", status="firing"}', values: 0x180}
    alert_rule_test: []
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3h])', eval_time: 3h, exp_samples: []}

  - name: a gap that closes by itself, and one that stays
    interval: 1m
    input_series:
      - {series: 'fleetverdict_batch_evidence_lost{batch="a"}', values: 1x30 0x9 1x70 0x30}
    alert_rule_test:
      - {eval_time: 70m, alertname: FleetverdictEvidenceLost}
      - eval_time: 105m
        alertname: FleetverdictEvidenceLost
        exp_alerts:
          - exp_labels: {batch: a, severity: warning}
            exp_annotations:
              summary: Batch a may have lost evidence
              description: The figures of a may be too good, and no acceptance is confirmed.
              runbook_url: docs/reference/runbook.md#fleetverdictevidencelost
      - {eval_time: 130m, alertname: FleetverdictEvidenceLost}

  - name: a loss and an unsafe topic, which two workers both see
    interval: 1m
    input_series:
      - {series: 'fleetverdict_open_gaps{instance="w1"}', values: 0 1x4 0x9}
      - {series: 'fleetverdict_open_gaps{instance="w2"}', values: 0 1x4 0x9}
      - {series: 'fleetverdict_unsafe_topics{instance="w1"}', values: 0 2x4 0x9}
      - {series: 'fleetverdict_unsafe_topics{instance="w2"}', values: 0 2x4 0x9}
    alert_rule_test:
      - {eval_time: 0m, alertname: FleetverdictRecordsLost}
      - eval_time: 1m
        alertname: FleetverdictRecordsLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Kafka has lost records
              description: "Losses that are not closed: 1. Batches that they touch may look too good."
              runbook_url: docs/reference/runbook.md#fleetverdictrecordslost
      - eval_time: 1m
        alertname: FleetverdictUnsafeTopics
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Kafka may delete stored evidence
              description: "Topics whose settings have been changed to allow that: 2."
              runbook_url: docs/reference/runbook.md#fleetverdictunsafetopics
      - {eval_time: 14m, alertname: FleetverdictRecordsLost}
      - {eval_time: 14m, alertname: FleetverdictUnsafeTopics}

  - name: state is rebuilt before the first scrape, and again under a running worker
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="fleetverdict", instance="w1"}', values: 0x200}
      - {series: 'fleetverdict_repaired_partitions_total{job="fleetverdict", instance="w1"}', values: 8x99 9x99}
    alert_rule_test:
      - eval_time: 1m
        alertname: FleetverdictStateRebuilt
        exp_alerts: &rebuilt
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Stored state was lost and has been rebuilt
              description: Something deleted or emptied a topic that holds evidence. The worker's log names it.
              runbook_url: docs/reference/runbook.md#fleetverdictstaterebuilt
      - {eval_time: 70m, alertname: FleetverdictStateRebuilt}
      - {eval_time: 110m, alertname: FleetverdictStateRebuilt, exp_alerts: *rebuilt}
      - {eval_time: 170m, alertname: FleetverdictStateRebuilt}

  - name: short and lasting troubles with the registry, the configuration and a receiver
    interval: 1m
    input_series:
      - {series: 'fleetverdict_held_partitions{instance="w1"}', values: 3x3 0x5 3x20}
      - {series: 'fleetverdict_config_refused{instance="w1"}', values: 1x3 0x5 1x20}
      - {series: 'fleetverdict_notifications_pending{instance="w1"}', values: 2x3 0x5 2x20}
    alert_rule_test:
      - {eval_time: 12m, alertname: FleetverdictRegistryUnavailable}
      - {eval_time: 12m, alertname: FleetverdictConfigurationRefused}
      - {eval_time: 20m, alertname: FleetverdictNotificationsFailing}
      - eval_time: 26m
        alertname: FleetverdictRegistryUnavailable
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Records wait for the Schema Registry
              description: "Partitions that are not being read: 3."
              runbook_url: docs/reference/runbook.md#fleetverdictregistryunavailable
      - eval_time: 26m
        alertname: FleetverdictConfigurationRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: w1}
            exp_annotations:
              summary: Worker w1 has refused its configuration
              description: The old configuration stays in force, and the next start will fail.
              runbook_url: docs/reference/runbook.md#fleetverdictconfigurationrefused
      - eval_time: 26m
        alertname: FleetverdictNotificationsFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Notifications are not being delivered
              description: "Messages that wait for their receiver: 2."
              runbook_url: docs/reference/runbook.md#fleetverdictnotificationsfailing
