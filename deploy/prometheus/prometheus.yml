global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: meshcast # the rules and the dashboard select by this name
    authorization:
      credentials_file: token # from `meshcast token add --role reader`
    dns_sd_configs:
      - names: [keeper, worker]
        type: A
        port: 8000
