# Who is told of an alert. See "Being paged" in docs/alerts.md.
route:
  receiver: desk
  group_by: [alertname, run]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['alertname =~ "SpikewatchSelloff.*"']
      group_wait: 0s
      repeat_interval: 24h

# A critical sell-off is not announced as a warning as well.
inhibit_rules:
  - source_matchers: ['alertname = "SpikewatchSelloffCritical"']
    target_matchers: ['alertname = "SpikewatchSelloff"']
    equal: [run]
  # Nor is the silence of a dead role, or of a venue that is set aside, announced as other news.
  - source_matchers: ['alertname =~ "Spikewatch(Role|Producer)Down"', 'role != "notifier"']
    target_matchers: ['alertname =~ "Spikewatch(EstimatesStale|WaitingForVenue)"']
    equal: [run]
  - source_matchers: ['alertname = "SpikewatchVenueSetAside"']
    target_matchers: ['alertname = "SpikewatchVenueSilent"']
    equal: [run, venue]

receivers:
  # It tells nobody until it has an address. Addresses are secrets: edit a copy of this folder.
  - name: desk
    # webhook_configs:
    #   - url: https://example.com/spikewatch
