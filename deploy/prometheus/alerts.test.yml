# promtool test rules deploy/prometheus/alerts.test.yml
# Rounds last 15 minutes.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy run with an old alarm and an old dead letter is quiet
    interval: 1m
    input_series:
      - &round {series: 'spikewatch_round_length_seconds{run="r"}', values: 900+0x90}
      - &three {series: 'spikewatch_venues{run="r"}', values: 3+0x90}
      - {series: 'spikewatch_alarm{run="r"}', values: 0+0x90}
      - {series: 'spikewatch_alarms_total{run="r"}', values: 7+0x90}
      - {series: 'spikewatch_dead_letters_total{run="r",role="node"}', values: 2+0x90}
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1+0x90}
      - series: 'spikewatch_staleness_seconds{run="r",role="aggregator"}'
        values: 0+60x14 0+60x14 0+60x14 0+60x14 0+60x14
      - series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}'
        values: 0+60x14 0+60x14 0+60x14 0+60x14 0+60x14
      - &rows {series: 'spikewatch_venue_rows{run="r",venue="a"}', values: 15+0x90}
      - {series: 'spikewatch_venue_trust{run="r",venue="a"}', values: 0.9+0x90}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 29m, exp_samples: []}
      - {expr: 'last_over_time(ALERTS[50m])', eval_time: 70m, exp_samples: []}

  - name: an alarm that no scrape saw fires, and clears
    interval: 1m
    input_series:
      - {series: 'spikewatch_alarm{run="r"}', values: 0+0x60}
      - {series: 'spikewatch_alarms_total{run="r"}', values: 0+0x19 1+0x40}
    alert_rule_test:
      - {alertname: SpikewatchMarketStress, eval_time: 19m}
      - alertname: SpikewatchMarketStress
        eval_time: 20m
        exp_alerts: &stress
          - exp_labels: {run: r, severity: critical}
            exp_annotations:
              summary: Run r raised the stress alarm
              action: Check that the venues agree, then review exposure to the market as a whole.
              runbook: docs/alerts.md#spikewatchmarketstress
      - {alertname: SpikewatchMarketStress, eval_time: 40m}

  - name: an alarm that is up at the first scrape fires
    interval: 1m
    input_series:
      - {series: 'spikewatch_alarm{run="r"}', values: 1 0+0x10}
      - {series: 'spikewatch_alarms_total{run="r"}', values: 1+0x11}
    alert_rule_test:
      - {alertname: SpikewatchMarketStress, eval_time: 5m, exp_alerts: *stress}

  - name: a venue that is not heard from for two rounds is silent
    interval: 1m
    input_series:
      - *round
      - *three
      - *rows
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: SpikewatchVenueSilent, eval_time: 30m}
      - alertname: SpikewatchVenueSilent
        eval_time: 35m
        exp_alerts: &silent
          - exp_labels: {run: r, venue: a, severity: warning}
            exp_annotations:
              summary: Venue a of run r is silent
              action: Find where its staleness starts, in the producer or the node, and read that log.
              runbook: docs/alerts.md#spikewatchvenuesilent

  - name: a venue that answers but has no rows for two rounds is silent, until it has some
    interval: 1m
    input_series:
      - *round
      - *three
      - {series: 'spikewatch_venue_rows{run="r",venue="a"}', values: 15+0x9 stale _x39 15+0x9}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 5+0x60}
    alert_rule_test:
      - {alertname: SpikewatchVenueSilent, eval_time: 25m}
      - {alertname: SpikewatchVenueSilent, eval_time: 35m, exp_alerts: *silent}
      - {alertname: SpikewatchVenueSilent, eval_time: 52m}

  - name: a venue that is still warming up with all the others is not silent
    interval: 1m
    input_series:
      - *round
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 5+0x60}
    alert_rule_test:
      - {alertname: SpikewatchVenueSilent, eval_time: 40m}

  - name: a venue that loses trust for two rounds diverges, but not for one
    interval: 1m
    input_series:
      - {series: 'spikewatch_venue_trust{run="r",venue="a"}', values: 0.01+0x14 1+0x14 0.01+0x29}
    alert_rule_test:
      - {alertname: SpikewatchVenueDiverging, eval_time: 14m}
      - {alertname: SpikewatchVenueDiverging, eval_time: 29m}
      - alertname: SpikewatchVenueDiverging
        eval_time: 55m
        exp_alerts:
          - exp_labels: {run: r, venue: a, severity: warning}
            exp_annotations:
              summary: Venue a of run r disagrees with the others
              action: Compare its prices with another venue's, and look for frozen or mis-scaled ones.
              runbook: docs/alerts.md#spikewatchvenuediverging

  - name: estimates are stale after two rounds without one
    interval: 1m
    input_series:
      - *round
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: SpikewatchEstimatesStale, eval_time: 30m}
      - alertname: SpikewatchEstimatesStale
        eval_time: 35m
        exp_alerts: &stale
          - exp_labels: {run: r, severity: critical}
            exp_annotations:
              summary: Run r has stopped making estimates
              action: Do not rely on the last state. Check the aggregator, then Kafka, then the feeds.
              runbook: docs/alerts.md#spikewatchestimatesstale

  - name: estimates are stale when the aggregator has gone, until another takes over
    interval: 1m
    input_series:
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",instance="1"}', values: 5+0x9 stale}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",instance="2"}', values: _x30 5+0x9}
    alert_rule_test:
      - {alertname: SpikewatchEstimatesStale, eval_time: 11m}
      - {alertname: SpikewatchEstimatesStale, eval_time: 13m, exp_alerts: *stale}
      - {alertname: SpikewatchEstimatesStale, eval_time: 32m}

  - name: one dead letter fires, even if it came before the first scrape
    interval: 1m
    input_series:
      - {series: 'spikewatch_dead_letters_total{run="r",role="node",venue="a"}', values: 1+0x29 2+0x30}
    alert_rule_test:
      - alertname: SpikewatchDeadLetters
        eval_time: 1m
        exp_alerts: &letters
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: Run r set bad messages aside
              action: Read the reasons in the topic spikewatch.r.dead-letters.
              runbook: docs/alerts.md#spikewatchdeadletters
      - {alertname: SpikewatchDeadLetters, eval_time: 29m}
      - {alertname: SpikewatchDeadLetters, eval_time: 30m, exp_alerts: *letters}
      - {alertname: SpikewatchDeadLetters, eval_time: 50m}

  - name: a role is unhealthy after two minutes, but not after a moment
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1 0 1 1 0+0x9}
    alert_rule_test:
      - {alertname: SpikewatchRoleUnhealthy, eval_time: 1m}
      - alertname: SpikewatchRoleUnhealthy
        eval_time: 7m
        exp_alerts:
          - exp_labels: {run: r, role: node, severity: warning}
            exp_annotations:
              summary: A node process of run r is unhealthy
              action: Its /health route says why. Mend Kafka if that is down, or restart it if stuck.
              runbook: docs/alerts.md#spikewatchroleunhealthy

  - name: an alarm raised while a new aggregator caught up fires, and clears
    interval: 1m
    input_series:
      - {series: 'spikewatch_alarm{run="r"}', values: 0+0x30}
      - {series: 'spikewatch_alarms_total{run="r"}', values: 1+0x30}
    alert_rule_test:
      - {alertname: SpikewatchMarketStress, eval_time: 1m, exp_alerts: *stress}
      - {alertname: SpikewatchMarketStress, eval_time: 20m}

  - name: after an outage, only a total that has risen fires
    interval: 1m
    input_series:
      - {series: 'spikewatch_alarms_total{run="r",instance="a"}', values: 7+0x20 stale}
      - {series: 'spikewatch_alarms_total{run="r",instance="b"}', values: _x60 8+0x30}
      - {series: 'spikewatch_alarms_total{run="same",instance="a"}', values: 7+0x20 stale}
      - {series: 'spikewatch_alarms_total{run="same",instance="b"}', values: _x60 7+0x30}
    alert_rule_test:
      - {alertname: SpikewatchMarketStress, eval_time: 61m, exp_alerts: *stress}
      - {alertname: SpikewatchMarketStress, eval_time: 80m}

  - name: a sell-off opens, escalates and ends, and a second one passes between scrapes
    interval: 1m
    input_series:
      - {series: 'spikewatch_selloff_level{run="r"}', values: 0+0x19 1+0x4 2+0x4 0+0x60}
      - {series: 'spikewatch_selloffs_total{run="r"}', values: 0+0x19 1+0x39 2+0x30}
      - {series: 'spikewatch_selloff_fall{run="r"}', values: _x20 0.052+0x4 0.09+0x65}
      - {series: 'spikewatch_selloff_breadth{run="r"}', values: _x20 0.98+0x70}
      - {series: 'spikewatch_selloff_venues{run="r"}', values: _x20 2+0x70}
      - {series: 'spikewatch_selloff_venues_trading{run="r"}', values: _x20 3+0x70}
      - {series: 'spikewatch_selloff_peak_timestamp_seconds{run="r"}', values: _x20 600+0x70}
      - {series: 'spikewatch_selloff_worst_return{run="r",asset="ADA"}', values: _x20 -0.1+0x70}
      - {series: 'spikewatch_selloff_worst_return{run="r",asset="XRP"}', values: _x20 -0.11+0x70}
    alert_rule_test:
      - {alertname: SpikewatchSelloff, eval_time: 19m}
      - alertname: SpikewatchSelloff
        eval_time: 20m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: "Sell-off in run r: down 5.2%"
              description: &figures >-
                Since 1970-01-01 00:10 UTC, 98% of assets fell. Seen by 2 of 3 venues.
                XRP -11% ADA -10%
              action: Review exposure. If only some venues see it, check their prices first.
              runbook: docs/alerts.md#spikewatchselloff
      - {alertname: SpikewatchSelloffCritical, eval_time: 24m}
      - alertname: SpikewatchSelloffCritical
        eval_time: 25m
        exp_alerts:
          - exp_labels: {run: r, severity: critical}
            exp_annotations:
              summary: "Critical sell-off in run r: down 9%"
              description: *figures
              action: Most venues see it. Act on your limits for a fall of the whole market.
              runbook: docs/alerts.md#spikewatchselloffcritical
      - {alertname: SpikewatchSelloff, eval_time: 31m}
      - {alertname: SpikewatchSelloffMissed, eval_time: 31m}
      - alertname: SpikewatchSelloffMissed
        eval_time: 61m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: "Run r had a sell-off, now over: down 9%"
              description: *figures
              action: Read events.jsonl for what happened, and find why the run was not watching.
              runbook: docs/alerts.md#spikewatchselloffmissed
      - {alertname: SpikewatchSelloffMissed, eval_time: 80m}

  - name: a failed notification fires, and clears
    interval: 1m
    input_series:
      - {series: 'spikewatch_notification_failures_total{run="r"}', values: _x5 1+0x30}
    alert_rule_test:
      - alertname: SpikewatchNotificationsFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: Run r failed to send a notification
              action: Check the receiver and the address given to --notify.
              runbook: docs/alerts.md#spikewatchnotificationsfailing
      - {alertname: SpikewatchNotificationsFailing, eval_time: 25m}

  - name: dead workers fire within three minutes, and an aggregator's restart changes nothing
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="node",instance="1"}', values: 1+0x9 stale _x19 1+0x5}
      - {series: 'spikewatch_healthy{run="r",role="aggregator"}', values: 1+0x10 stale 1+0x30}
      - {series: 'spikewatch_finished{run="r"}', values: 0+0x10 stale 0+0x30}
      - {series: 'spikewatch_exits_when_done{run="r"}', values: 0+0x10 stale 0+0x30}
    alert_rule_test:
      - {alertname: SpikewatchRoleDown, eval_time: 11m}
      - alertname: SpikewatchRoleDown
        eval_time: 12m
        exp_alerts: &workers
          - exp_labels: {run: r, role: node, severity: critical}
            exp_annotations:
              summary: Run r has no node
              action: &start Start it with the same --run. It resumes where it stopped.
              runbook: docs/alerts.md#spikewatchroledown
      - {alertname: SpikewatchRoleDown, eval_time: 29m, exp_alerts: *workers}
      - {alertname: SpikewatchRoleDown, eval_time: 31m}

  - name: a dead aggregator fires, and so does its notifier, even while the market is closed
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="aggregator"}', values: 1+0x9 stale}
      - {series: 'spikewatch_healthy{run="r",role="notifier"}', values: 1+0x9 stale}
      - {series: 'spikewatch_finished{run="r"}', values: 0+0x9 stale}
      - {series: 'spikewatch_exits_when_done{run="r"}', values: 0+0x9 stale}
      - {series: 'spikewatch_venue_closed{run="r",venue="a"}', values: 1+0x9 stale}
    alert_rule_test:
      - alertname: SpikewatchRoleDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {run: r, role: aggregator, severity: critical}
            exp_annotations:
              summary: Run r has no aggregator
              action: *start
              runbook: docs/alerts.md#spikewatchroledown
          - exp_labels: {run: r, role: notifier, severity: critical}
            exp_annotations:
              summary: Run r has no notifier
              action: *start
              runbook: docs/alerts.md#spikewatchroledown

  - name: a replay whose roles leave one by one is quiet
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="producer"}', values: 1 1 stale}
      - {series: 'spikewatch_publishing{run="r",role="producer",venue="a"}', values: 1 1 stale}
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1+0x19 stale}
      - {series: 'spikewatch_lag_messages{run="r",role="node",venue="a"}', values: 500-100x5 0+0x13 stale}
      - {series: 'spikewatch_healthy{run="r",role="aggregator"}', values: 1+0x9 stale}
      - {series: 'spikewatch_lag_messages{run="r",role="aggregator"}', values: 50+0x9 stale}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator"}', values: 0+0x9 stale}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 0+0x9 stale}
      - {series: 'spikewatch_waiting_for_venue{run="r",venue="a"}', values: 1+0x9 stale}
      - {series: 'spikewatch_rounds_total{run="r"}', values: 0+100x9 stale}
      - {series: 'spikewatch_finished{run="r"}', values: 0+0x9 stale}
      - {series: 'spikewatch_exits_when_done{run="r"}', values: 1+0x9 stale}
    promql_expr_test:
      - &never {expr: 'last_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 45m, exp_samples: []}

  - name: a replay that has ended, and whose aggregator stays, is quiet
    interval: 1m
    input_series:
      - *round
      - {series: 'spikewatch_publishing{run="r",role="producer",venue="a"}', values: 1 1 stale}
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1+0x19 stale}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator"}', values: 0+60x90}
      - {series: 'spikewatch_finished{run="r"}', values: 0 0 1+0x90}
      - {series: 'spikewatch_exits_when_done{run="r"}', values: 0+0x90}
    promql_expr_test: [*never]

  - name: a paced replay that is waiting out a weekend is quiet
    interval: 1m
    input_series:
      - {series: 'spikewatch_publishing{run="r",role="producer",venue="a"}', values: 1+0x15}
      - {series: 'spikewatch_waiting_for_venue{run="r",venue="a"}', values: 1+0x15}
      - {series: 'spikewatch_rounds_total{run="r"}', values: 9+0x15}
    alert_rule_test:
      - {alertname: SpikewatchWaitingForVenue, eval_time: 13m}

  - name: a worker that dies in the middle of a replay fires
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1+0x9 stale}
      - {series: 'spikewatch_finished{run="r"}', values: 0+0x20}
      - {series: 'spikewatch_exits_when_done{run="r"}', values: 1+0x20}
    alert_rule_test:
      - {alertname: SpikewatchRoleDown, eval_time: 12m, exp_alerts: *workers}

  - name: a market that has closed is quiet
    interval: 1m
    input_series:
      - *round
      - *three
      - *rows
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator"}', values: 0+60x90}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 0+60x90}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="b"}', values: 5+0x90}
      - {series: 'spikewatch_venue_closed{run="r",venue="a"}', values: 0+0x15 1+0x75}
      - {series: 'spikewatch_venue_closed{run="r",venue="b"}', values: 1+0x90}
    promql_expr_test: [*never]

  - name: one dead producer of two fires through an aggregator's restart, until its venue is retired
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="node"}', values: 1+0x30}
      - {series: 'spikewatch_publishing{run="r",role="producer",venue="a"}', values: 1+0x30}
      - {series: 'spikewatch_publishing{run="r",role="producer",venue="b"}', values: 1+0x9 stale}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 5+0x10 stale 5+0x20}
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="b"}', values: 5+0x10 stale 5+0x7 stale}
      - {series: 'spikewatch_finished{run="r"}', values: 0+0x10 stale 0+0x20}
    alert_rule_test:
      - {alertname: SpikewatchProducerDown, eval_time: 11m}
      - alertname: SpikewatchProducerDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {run: r, severity: critical}
            exp_annotations:
              summary: Run r has no producer for 1 of its venues
              action: Start it with the same --run. It fetches the bars that it missed.
              runbook: docs/alerts.md#spikewatchproducerdown
      - {alertname: SpikewatchProducerDown, eval_time: 20m}

  - name: one dead worker of two fires within three minutes, but not one that was replaced
    interval: 1m
    input_series:
      - {series: 'spikewatch_healthy{run="r",role="node",instance="1"}', values: 1+0x120}
      - {series: 'spikewatch_healthy{run="r",role="node",instance="2"}', values: 1+0x30 stale}
      - {series: 'spikewatch_healthy{run="r",role="node",instance="3"}', values: _x29 1+0x20 stale}
    alert_rule_test:
      - {alertname: SpikewatchProcessLost, eval_time: 35m}
      - alertname: SpikewatchProcessLost
        eval_time: 52m
        exp_alerts:
          - exp_labels: {run: r, role: node, severity: warning}
            exp_annotations:
              summary: Run r has lost a node process, and has 1 left
              action: The others take over. Read the lost one's log, and start it again.
              runbook: docs/alerts.md#spikewatchprocesslost
      - {alertname: SpikewatchProcessLost, eval_time: 110m}

  - name: a venue is set aside, waited for and held up, until it is retired
    interval: 1m
    input_series:
      - {series: 'spikewatch_venue_set_aside{run="r",role="node",venue="a"}', values: 0+0x4 1+0x14 stale}
      - {series: 'spikewatch_waiting_for_venue{run="r",venue="a"}', values: 1 1 0 0 0 1+0x14 stale}
      - {series: 'spikewatch_held_batches{run="r",role="node",venue="a"}', values: 1 1 0 0 0 3+0x14 stale}
      - {series: 'spikewatch_rounds_total{run="r"}', values: 9+0x30}
    alert_rule_test:
      - {alertname: SpikewatchVenueSetAside, eval_time: 4m}
      - alertname: SpikewatchVenueSetAside
        eval_time: 6m
        exp_alerts:
          - exp_labels: {run: r, venue: a, severity: critical}
            exp_annotations:
              summary: Venue a of run r has been set aside
              action: The worker's log says what was lost. Recover the venue, or retire it.
              runbook: docs/alerts.md#spikewatchvenuesetaside
      - {alertname: SpikewatchWaitingForVenue, eval_time: 9m}
      - alertname: SpikewatchWaitingForVenue
        eval_time: 10m
        exp_alerts:
          - exp_labels: {run: r, venue: a, severity: warning}
            exp_annotations:
              summary: Run r is waiting for venue a
              action: Start its publisher, or retire it.
              runbook: docs/alerts.md#spikewatchwaitingforvenue
      - {alertname: SpikewatchBatchesHeld, eval_time: 14m}
      - alertname: SpikewatchBatchesHeld
        eval_time: 15m
        exp_alerts:
          - exp_labels: {run: r, venue: a, severity: warning}
            exp_annotations:
              summary: Venue a of run r has batches held back
              action: The worker's log says what they wait for. Check the publisher's times.
              runbook: docs/alerts.md#spikewatchbatchesheld
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}

  - name: a slide fires while it is open, and through a short restart
    interval: 1m
    input_series:
      - {series: 'spikewatch_slide_level{run="r"}', values: 0+0x4 1+0x4 stale 1+0x4 0+0x9}
      - {series: 'spikewatch_slide_fall{run="r"}', values: _x5 0.083+0x4 stale 0.083+0x14}
    alert_rule_test:
      - {alertname: SpikewatchMarketSlide, eval_time: 4m}
      - alertname: SpikewatchMarketSlide
        eval_time: 10m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: "Slide in run r: down 8.3% within a day"
              action: Review exposure. If only some venues see it, check their prices first.
              runbook: docs/alerts.md#spikewatchmarketslide
      - {alertname: SpikewatchMarketSlide, eval_time: 17m}

  - name: a book over its limit fires until it is well under it
    interval: 1m
    input_series:
      - {series: 'spikewatch_book_over_limit{run="r"}', values: 0+0x4 1+0x9 0+0x4}
      - {series: 'spikewatch_book_value_at_risk{run="r"}', values: 9000+0x4 13200+0x9 9000+0x4}
    alert_rule_test:
      - {alertname: SpikewatchBookOverLimit, eval_time: 4m}
      - alertname: SpikewatchBookOverLimit
        eval_time: 5m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: "The book of run r is over its limit: 13.2k at risk"
              action: Look at the largest contributions, and cut or hedge them.
              runbook: docs/alerts.md#spikewatchbookoverlimit
      - {alertname: SpikewatchBookOverLimit, eval_time: 16m}

  - name: positions without prices fire after an hour, and a bad book after two minutes
    interval: 1m
    input_series:
      - {series: 'spikewatch_book_unpriced_share{run="r"}', values: 0+0x4 0.25+0x70}
      - {series: 'spikewatch_book_file_bad{run="r",role="node"}', values: 0 1 0+0x7 1+0x9 0+0x9}
    alert_rule_test:
      - {alertname: SpikewatchBookUnpriced, eval_time: 60m}
      - alertname: SpikewatchBookUnpriced
        eval_time: 66m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: 25% of the book of run r has no prices
              action: The book's figures leave that part out. The page names the positions.
              runbook: docs/alerts.md#spikewatchbookunpriced
      - {alertname: SpikewatchBookFileBad, eval_time: 1m}
      - alertname: SpikewatchBookFileBad
        eval_time: 13m
        exp_alerts:
          - exp_labels: {run: r, severity: warning}
            exp_annotations:
              summary: Run r cannot read its book
              action: The last good book still holds. The worker's log names the line to mend.
              runbook: docs/alerts.md#spikewatchbookfilebad
      - {alertname: SpikewatchBookFileBad, eval_time: 21m}

  - name: a publisher that runs behind is unseen, though it is never silent
    interval: 1m
    input_series:
      - *round
      - {series: 'spikewatch_staleness_seconds{run="r",role="aggregator",venue="a"}', values: 5+0x30}
      - {series: 'spikewatch_venue_unseen{run="r",role="aggregator",venue="a"}', values: 0+0x9 1+0x9 0+0x9}
    alert_rule_test:
      - {alertname: SpikewatchVenueUnseen, eval_time: 9m}
      - {alertname: SpikewatchVenueSilent, eval_time: 12m}
      - alertname: SpikewatchVenueUnseen
        eval_time: 12m
        exp_alerts:
          - exp_labels: {run: r, venue: a, severity: critical}
            exp_annotations:
              summary: A sell-off on a of run r would go unseen
              action: The aggregator's page and its /latest route say why.
              runbook: docs/alerts.md#spikewatchvenueunseen
      - {alertname: SpikewatchVenueUnseen, eval_time: 21m}
