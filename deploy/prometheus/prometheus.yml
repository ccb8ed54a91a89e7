global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules and dashboards rely on this job name.
  - job_name: fleetverdict
    # List every worker itself, not a load balancer: each exports only the batches that it owns.
    static_configs:
      - targets: ["fleetverdict:8480"]
    # With token_for_reading:
    # authorization:
    #   credentials_file: /run/secrets/fleetverdict-token
