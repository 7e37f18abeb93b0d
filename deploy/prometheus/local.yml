# For processes on this machine, in a workspace without tokens.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: meshcast
    static_configs:
      - targets: ["127.0.0.1:8000", "127.0.0.1:8001"]
