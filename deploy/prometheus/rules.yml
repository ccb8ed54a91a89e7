# Needs Prometheus 2.42 or later. Test with: promtool test rules rules.test.yml
groups:
  - name: fleetverdict-batches
    rules:
      # One series per batch, whichever worker exports it. While none does, as during a rebalance or a
      # restart, the last value stands for up to an hour, so that nobody is paged a second time.
      - record: batch:fleetverdict_batch_alert:held
        expr: |
          max by (batch, rule, status) (fleetverdict_batch_alert)
          or (
            batch:fleetverdict_batch_alert:held
            and on (batch) present_over_time(fleetverdict_batch_failures[1h])
          )

      - alert: FleetverdictBatchRejected
        expr: max by (batch) (batch:fleetverdict_batch_alert:held{rule="sequential", status="firing"}) == 1
        labels:
          severity: critical
        annotations:
          summary: Batch {{ $labels.batch }} is rejected
          description: &rejection >-
            The sequential test rejected {{ $labels.batch }}
            {{- range printf "max(fleetverdict_batch_decision_failures{batch=%q})" $labels.batch | query }}
            at failure {{ printf "%.0f" .Value }}{{ end }}
            {{- range printf "max(fleetverdict_batch_decision_operating_seconds{batch=%q}) / 3600" $labels.batch | query }},
            after {{ printf "%.0f" .Value }} h{{ end }}.
            {{- range printf "max(fleetverdict_batch_operating_seconds{batch=%q} / (fleetverdict_batch_failures{batch=%[1]q} > 0)) / 3600" $labels.batch | query }}
            MTBF {{ printf "%.1f" .Value }} h
            {{- range printf "max(fleetverdict_batch_mtbf_norm_seconds{batch=%q}) / 3600" $labels.batch | query }}
            against a norm of {{ printf "%.6g" .Value }} h{{ end }}.{{ end }}
          runbook_url: docs/reference/runbook.md#fleetverdictbatchrejected

      - alert: FleetverdictBatchRejectedProvisionally
        expr: max by (batch) (batch:fleetverdict_batch_alert:held{rule="sequential", status="provisional"}) == 1
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} is rejected provisionally; late hours may still clear it
          description: *rejection
          runbook_url: docs/reference/runbook.md#fleetverdictbatchrejectedprovisionally

      - alert: FleetverdictBatchAboveNorm
        expr: max by (batch) (batch:fleetverdict_batch_alert:held{rule="norm_curve", status="firing"}) == 1
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} is worse than its norm
          description: >-
            {{ $labels.batch }} has had more failures than its norm and chance explain
            {{- range printf "max(fleetverdict_batch_norm_failures{batch=%q})" $labels.batch | query }}:
            {{ printf "%.0f" .Value }}{{ end }}
            {{- range printf "max(fleetverdict_batch_norm_expected_failures{batch=%q})" $labels.batch | query }}
            against {{ printf "%.1f" .Value }} expected{{ end }}.
            {{- range printf "max(fleetverdict_batch_design_verdict{batch=%q, verdict='above'}) == 1" $labels.batch | query }}
            The design itself is worse than the norm, and not just these machines.{{ end }}
          runbook_url: docs/reference/runbook.md#fleetverdictbatchabovenorm

      - alert: FleetverdictBatchDrift
        expr: max by (batch) (batch:fleetverdict_batch_alert:held{rule="drift", status="firing"}) == 1
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} has drifted from its norm
          description: Recent failures of {{ $labels.batch }} come faster than the norm allows.
          runbook_url: docs/reference/runbook.md#fleetverdictbatchdrift

      # A new failure mode asks for a look in working hours, so it is not critical and pages nobody.
      - alert: FleetverdictBatchEmergingMode
        expr: max by (batch) (batch:fleetverdict_batch_alert:held{rule="emerging", status="firing"}) == 1
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} has a new failure mode
          description: >-
            The share of a part or a fault code in the failures of {{ $labels.batch }} has jumped.
            {{- range printf "max by (mode) (fleetverdict_emerging_machines{batch=%q})" $labels.batch | query | sortByLabel "mode" }}
            {{ .Labels.mode }} has come on {{ printf "%.0f" .Value }} of its machines.{{ end }}
          runbook_url: docs/reference/runbook.md#fleetverdictbatchemergingmode

      # A feed that is busy for a round or two opens a gap and closes it again.
      - alert: FleetverdictEvidenceLost
        expr: max by (batch) (fleetverdict_batch_evidence_lost) == 1
        for: 1h
        keep_firing_for: 15m
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} may have lost evidence
          description: The figures of {{ $labels.batch }} may be too good, and no acceptance is confirmed.
          runbook_url: docs/reference/runbook.md#fleetverdictevidencelost

      - alert: FleetverdictFailuresRefused
        expr: max by (batch) (fleetverdict_batch_warning{code="records_refused"}) == 1
        for: 1h
        keep_firing_for: 15m
        labels:
          severity: warning
        annotations:
          summary: Records that may be failures of {{ $labels.batch }} were refused
          description: The figures of {{ $labels.batch }} may be too good, and no acceptance is confirmed.
          runbook_url: docs/reference/runbook.md#fleetverdictfailuresrefused

      - alert: FleetverdictFailuresMissing
        expr: max by (batch) (fleetverdict_batch_warning{code="failures_end_early"}) == 1
        for: 1h
        keep_firing_for: 15m
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} has hours but no more failures
          description: The failures of {{ $labels.batch }} may have stopped arriving, so its figures may be too good.
          runbook_url: docs/reference/runbook.md#fleetverdictfailuresmissing

      # Only a wait for named machines, and only after two weeks: waiting as such is no fault.
      - alert: FleetverdictVerdictWaiting
        expr: max by (batch) (last_over_time(fleetverdict_batch_waiting_machines[1h])) > 0
        for: 14d
        labels:
          severity: info
        annotations:
          summary: The verdict on {{ $labels.batch }} has waited for two weeks
          description: "Machines of {{ $labels.batch }} whose hours it waits for: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictverdictwaiting

      - alert: FleetverdictOutlierMachines
        expr: max by (batch) (fleetverdict_batch_outlier_alarms) > 0
        for: 15m
        keep_firing_for: 6h
        labels:
          severity: info
        annotations:
          summary: Batch {{ $labels.batch }} has outlier machines
          description: "Machines of {{ $labels.batch }} that fail more often than their share: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictoutliermachines

      - alert: FleetverdictMachinesSilent
        expr: max by (batch) (fleetverdict_batch_silent_machines) > 0
        for: 1h
        keep_firing_for: 15m
        labels:
          severity: info
        annotations:
          summary: Batch {{ $labels.batch }} has silent machines
          description: "Machines of {{ $labels.batch }} that verdicts no longer wait for: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictmachinessilent

      # Not while history is being loaded, and not once every machine is retired.
      - alert: FleetverdictBatchSilent
        expr: |
          time() - max by (batch) (fleetverdict_batch_newest_event_timestamp_seconds)
            > max by (batch) (fleetverdict_batch_silence_limit_seconds)
          and max by (batch) (fleetverdict_batch_running_machines) > 0
          and max by (batch) (changes(fleetverdict_batch_newest_event_timestamp_seconds[10m])) == 0
        for: 1h
        keep_firing_for: 15m
        labels:
          severity: warning
        annotations:
          summary: Batch {{ $labels.batch }} is silent
          description: The newest event of {{ $labels.batch }} is {{ humanizeDuration $value }} old.
          runbook_url: docs/reference/runbook.md#fleetverdictbatchsilent

  - name: fleetverdict-pipeline
    rules:
      - alert: FleetverdictFleetSilent
        expr: |
          time() - (
            max(fleetverdict_last_event_timestamp_seconds)
            or min(process_start_time_seconds{job="fleetverdict"})
          ) > 24 * 3600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The whole fleet is silent
          description: No worker has taken an event for {{ humanizeDuration $value }}.
          runbook_url: docs/reference/runbook.md#fleetverdictfleetsilent

      # The second half catches what a new worker refused before its first scrape.
      - alert: FleetverdictDeadLetters
        expr: |
          sum(increase(fleetverdict_dead_letters_total[15m])) > 0
          or sum(
            fleetverdict_dead_letters_total
            unless present_over_time(fleetverdict_dead_letters_total[1h] offset 15m)
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: Records are being refused
          description: >-
            Dead letters in the last 15 minutes: about {{ printf "%.0f" $value }}. Verdicts do not count them.
          runbook_url: docs/reference/runbook.md#fleetverdictdeadletters

      - alert: FleetverdictConsumerLag
        expr: sum(fleetverdict_consumer_lag_records) > 10000
        for: 10m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: The workers are behind
          description: '{{ printf "%.0f" $value }} records are waiting, so verdicts are late.'
          runbook_url: docs/reference/runbook.md#fleetverdictconsumerlag

      - alert: FleetverdictRecordsLost
        expr: max(fleetverdict_open_gaps) > 0
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: Kafka has lost records
          description: "Losses that are not closed: {{ $value }}. Batches that they touch may look too good."
          runbook_url: docs/reference/runbook.md#fleetverdictrecordslost

      - alert: FleetverdictUnsafeTopics
        expr: max(fleetverdict_unsafe_topics) > 0
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: Kafka may delete stored evidence
          description: "Topics whose settings have been changed to allow that: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictunsafetopics

      # A worker usually rebuilds at its start, before any scrape has seen its counter at 0.
      - alert: FleetverdictStateRebuilt
        expr: |
          sum(increase(fleetverdict_repaired_partitions_total[1h])) > 0
          or sum(
            fleetverdict_repaired_partitions_total and on (instance, job) time() - process_start_time_seconds < 3600
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: Stored state was lost and has been rebuilt
          description: Something deleted or emptied a topic that holds evidence. The worker's log names it.
          runbook_url: docs/reference/runbook.md#fleetverdictstaterebuilt

      - alert: FleetverdictRegistryUnavailable
        expr: sum(fleetverdict_held_partitions) > 0
        for: 10m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Records wait for the Schema Registry
          description: "Partitions that are not being read: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictregistryunavailable

      - alert: FleetverdictConfigurationRefused
        expr: fleetverdict_config_refused == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} has refused its configuration
          description: The old configuration stays in force, and the next start will fail.
          runbook_url: docs/reference/runbook.md#fleetverdictconfigurationrefused

      - alert: FleetverdictNotificationsFailing
        expr: sum(fleetverdict_notifications_pending) > 0
        for: 15m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Notifications are not being delivered
          description: "Messages that wait for their receiver: {{ $value }}."
          runbook_url: docs/reference/runbook.md#fleetverdictnotificationsfailing

      - alert: FleetverdictWorkerDown
        expr: up{job="fleetverdict"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} is down
          description: Prometheus cannot scrape {{ $labels.instance }}. Other workers, if any, take its batches.
          runbook_url: docs/reference/runbook.md#fleetverdictworkerdown

      - alert: FleetverdictWorkerStuck
        expr: fleetverdict_healthy * fleetverdict_ready == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Worker {{ $labels.instance }} is stuck
          description: "{{ $labels.instance }} answers, but has not been judging its batches for 10 minutes."
          runbook_url: docs/reference/runbook.md#fleetverdictworkerstuck

      - alert: FleetverdictMetricsAbsent
        expr: absent(fleetverdict_healthy)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No Fleetverdict worker can be scraped
          description: A rejection would now raise no Prometheus alert.
          runbook_url: docs/reference/runbook.md#fleetverdictmetricsabsent
