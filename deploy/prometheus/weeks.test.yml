# Cases that last for weeks, which would take minutes with the interval of rules.test.yml.
rule_files: [rules.yml]
evaluation_interval: 30m

tests:
  - name: a verdict waits for over two weeks, and moves to another worker meanwhile
    interval: 30m
    input_series:
      - {series: 'fleetverdict_batch_waiting_machines{batch="a", instance="w1"}', values: 2x200}
      - {series: 'fleetverdict_batch_waiting_machines{batch="a", instance="w2"}', values: _x201 2x500 0x9}
    alert_rule_test:
      - {eval_time: 13d, alertname: FleetverdictVerdictWaiting}
      - eval_time: 14d1h
        alertname: FleetverdictVerdictWaiting
        exp_alerts:
          - exp_labels: {batch: a, severity: info}
            exp_annotations:
              summary: The verdict on a has waited for two weeks
              description: "Machines of a whose hours it waits for: 2."
              runbook_url: docs/reference/runbook.md#fleetverdictverdictwaiting
      - {eval_time: 14d18h, alertname: FleetverdictVerdictWaiting}
