apiVersion: 1
providers:
  - name: streamcalc
    type: file
    options:
      path: /etc/grafana/dashboards
