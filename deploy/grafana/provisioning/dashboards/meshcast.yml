apiVersion: 1
providers:
  - name: meshcast
    type: file
    options:
      path: /etc/grafana/dashboards
