# Scrapes a broker on the same host that was started with --metrics 127.0.0.1:9464.
global:
  scrape_interval: 5s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: ranbus
    static_configs:
      - targets: ["127.0.0.1:9464"]
