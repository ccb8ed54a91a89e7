apiVersion: 1
providers:
  - name: fleetverdict
    folder: Fleetverdict
    type: file
    options:
      path: /etc/grafana/dashboards
