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

inhibit_rules:
  # One fall makes one message: not a warning beside a critical one, nor a slide beside either.
  - source_matchers: ['alertname = "SpikewatchSelloffCritical"']
    target_matchers: ['alertname = "SpikewatchSelloff"']
    equal: [run]
  - source_matchers: ['alertname = "SpikewatchSelloff"']
    target_matchers: ['alertname = "SpikewatchMarketSlide"']
    equal: [run]
  # Silence is told by its cause, where that is known.
  - source_matchers: ['alertname =~ "Spikewatch(Role|Producer)Down"', 'role != "notifier"']
    target_matchers: ['alertname =~ "Spikewatch(EstimatesStale|WaitingForVenue|VenueUnseen)"']
    equal: [run]
  - source_matchers: ['alertname = "SpikewatchVenueSetAside"']
    target_matchers: ['alertname =~ "SpikewatchVenue(Silent|Unseen)"']
    equal: [run, venue]
  - source_matchers: ['alertname = "SpikewatchVenueUnseen"']
    target_matchers: ['alertname = "SpikewatchVenueSilent"']
    equal: [run, venue]

receivers:
  # It tells nobody until it has an address. Addresses are secrets: edit a copy of this folder.
  - name: desk
    # webhook_configs:
    #   - url: https://example.com/spikewatch
