global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: spikewatch
    # In Compose, this name has the address of every producer, node worker and aggregator.
    dns_sd_configs:
      - {names: [roles], type: A, port: 9464, refresh_interval: 10s}

storage:
  tsdb:
    # Lets `spikewatch history` add samples from the past.
    out_of_order_time_window: 100y
