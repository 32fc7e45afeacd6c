global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: streamcalc # the alerts and the dashboard look for this name
    static_configs:
      - targets: ["worker-1:8471", "worker-2:8471"]
