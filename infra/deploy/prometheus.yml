# Used by compose.yaml. Elsewhere, list every process as a target, and add your Alertmanager.
global:
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  # The rules and the dashboard expect this name.
  - job_name: panjika
    # A scrape queries every database, and waits some seconds for each part that is silent.
    scrape_interval: 30s
    scrape_timeout: 25s
    static_configs:
      - targets: ["panjika:8080"]
