apiVersion: 1
providers:
  - name: Lagwatch
    type: file
    options:
      path: /etc/grafana/dashboards
