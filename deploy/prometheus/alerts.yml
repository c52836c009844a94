# Each alert has a section in docs/alerts.md, and cases in alerts.test.yml.
groups:
  - name: spikewatch
    rules:
      # Above 0 if the run has ended, or is a replay whose aggregator exits at the end.
      - record: run:spikewatch_may_stop:max
        expr: max by (run) (spikewatch_finished + spikewatch_exits_when_done)

      # A run that ended by itself, whose roles are free to go. 45s spans a restart.
      - record: run:spikewatch_ended:bool
        expr: |
          sgn(last_over_time(run:spikewatch_may_stop:max[2d])) == 1
          unless on (run) last_over_time(spikewatch_finished[45s]) == 0

      - record: run_role:spikewatch_healthy:count
        expr: count by (run, role) (spikewatch_healthy)

      # What is gone has no samples. These two are 1 for what was there within a day, and is not.
      - record: run_role:spikewatch_missing:bool
        expr: |
          0 * run_role:spikewatch_healthy:count
          or sgn(last_over_time(run_role:spikewatch_healthy:count[1d]))

      - record: run_venue:spikewatch_unpublished:bool
        expr: |
          0 * max by (run, venue) (spikewatch_publishing)
          or max by (run, venue) (last_over_time(spikewatch_publishing[1d]))

      # A new live run begins with a week of history, whose events must page nobody. It has made
      # its first estimate just now, and has yet to reach the present. Older bars are a replay's.
      - record: run:spikewatch_in_history:bool
        expr: |
          min by (run) (min_over_time(spikewatch_rounds_total[30s])) == bool 0 > 0
          and time() - max by (run) (spikewatch_round_end_timestamp_seconds)
            > 2 * max by (run) (spikewatch_round_length_seconds) < 120 * 86400

      # That history is in its counters, for the rules that compare them with 15 minutes before.
      - record: run:spikewatch_new:bool
        expr: min by (run) (min_over_time(spikewatch_rounds_total[16m])) == bool 0 > 0

      # The value is the fall. Looking back two minutes keeps the alert up through a restart.
      - alert: SpikewatchSelloff
        expr: |
          max by (run) (last_over_time(spikewatch_selloff_fall[2m]))
          and max by (run) (last_over_time(spikewatch_selloff_level[2m])) >= 1
          unless run:spikewatch_in_history:bool
        labels: {severity: warning}
        annotations:
          summary: "Sell-off in run {{ $labels.run }}: down {{ $value | humanizePercentage }}"
          description: &figures >-
            Since {{ range printf "max(last_over_time(spikewatch_selloff_peak_timestamp_seconds{run=%q}[2m]))" $labels.run | query }}{{ .Value | humanizeTimestamp | reReplaceAll ":00 [+]0000" "" }}{{ end }},
            {{ range printf "max(last_over_time(spikewatch_selloff_breadth{run=%q}[2m]))" $labels.run | query }}{{ .Value | humanizePercentage }}{{ end }}
            of assets fell. Seen by
            {{ range printf "max(last_over_time(spikewatch_selloff_venues{run=%q}[2m]))" $labels.run | query }}{{ .Value }}{{ end }} of
            {{ range printf "max(last_over_time(spikewatch_selloff_venues_trading{run=%q}[2m]))" $labels.run | query }}{{ .Value }}{{ end }}
            venues.{{ range printf "sort(min by (asset) (spikewatch_selloff_worst_return{run=%q}))" $labels.run | query }}
            {{ .Labels.asset }} {{ .Value | humanizePercentage }}{{ end }}
          action: Review exposure. If only some venues see it, check their prices first.
          runbook: docs/alerts.md#spikewatchselloff

      - alert: SpikewatchSelloffCritical
        expr: |
          max by (run) (last_over_time(spikewatch_selloff_fall[2m]))
          and max by (run) (last_over_time(spikewatch_selloff_level[2m])) == 2
          unless run:spikewatch_in_history:bool
        labels: {severity: critical}
        annotations:
          summary: "Critical sell-off in run {{ $labels.run }}: down {{ $value | humanizePercentage }}"
          description: *figures
          action: Most venues see it. Act on your limits for a fall of the whole market.
          runbook: docs/alerts.md#spikewatchselloffcritical

      # The count of episodes rose, and no scrape saw one open.
      - alert: SpikewatchSelloffMissed
        expr: |
          max by (run) (spikewatch_selloff_fall)
          and max by (run) (spikewatch_selloffs_total)
            > max by (run) (last_over_time(spikewatch_selloffs_total[7d] offset 15m))
          unless max by (run) (max_over_time(spikewatch_selloff_level[20m])) > 0
          unless run:spikewatch_new:bool
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} had a sell-off, now over: down {{ $value | humanizePercentage }}"
          description: *figures
          action: Read events.jsonl for what happened, and find why the run was not watching.
          runbook: docs/alerts.md#spikewatchselloffmissed

      - alert: SpikewatchMarketSlide
        expr: |
          max by (run) (last_over_time(spikewatch_slide_fall[2m]))
          and max by (run) (last_over_time(spikewatch_slide_level[2m])) >= 1
          unless run:spikewatch_in_history:bool
        labels: {severity: warning}
        annotations:
          summary: "Slide in run {{ $labels.run }}: down {{ $value | humanizePercentage }} within a day"
          action: Review exposure. If only some venues see it, check their prices first.
          runbook: docs/alerts.md#spikewatchmarketslide

      - alert: SpikewatchBookOverLimit
        expr: |
          max by (run) (last_over_time(spikewatch_book_value_at_risk[2m]))
          and max by (run) (last_over_time(spikewatch_book_over_limit[2m])) == 1
          unless run:spikewatch_in_history:bool
        labels: {severity: warning}
        annotations:
          summary: "The book of run {{ $labels.run }} is over its limit: {{ $value | humanize }} at risk"
          action: Look at the largest contributions, and cut or hedge them.
          runbook: docs/alerts.md#spikewatchbookoverlimit

      - alert: SpikewatchBookUnpriced
        expr: max by (run) (spikewatch_book_unpriced_share) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the book of run {{ $labels.run }} has no prices"
          action: The book's figures leave that part out. The page names the positions.
          runbook: docs/alerts.md#spikewatchbookunpriced

      - alert: SpikewatchBookFileBad
        expr: max by (run) (spikewatch_book_file_bad) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} cannot read its book"
          action: The last good book still holds. The worker's log names the line to mend.
          runbook: docs/alerts.md#spikewatchbookfilebad

      - alert: SpikewatchNotificationsFailing
        expr: |
          sum by (run) (increase(spikewatch_notification_failures_total[15m])) > 0
          or sum by (run) (
            spikewatch_notification_failures_total
            unless spikewatch_notification_failures_total offset 15m
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} failed to send a notification"
          action: Check the receiver and the address given to --notify.
          runbook: docs/alerts.md#spikewatchnotificationsfailing

      # The counter catches an alarm that came and went between two scrapes. One raised while an
      # aggregator caught up is in its counter by the first scrape, so the last term compares
      # that with the run's earlier total, from any process, or with 0 if there was none.
      - alert: SpikewatchMarketStress
        expr: |
          max by (run) (max_over_time(spikewatch_alarm[15m])) > 0
          unless run:spikewatch_in_history:bool
          or (
            max by (run) (increase(spikewatch_alarms_total[15m])) > 0
            or max by (run) (spikewatch_alarms_total) > (
              max by (run) (last_over_time(spikewatch_alarms_total[7d] offset 15m))
              or 0 * max by (run) (spikewatch_alarms_total)
            )
          )
          unless run:spikewatch_new:bool
        labels: {severity: critical}
        annotations:
          summary: "Run {{ $labels.run }} raised the stress alarm"
          action: Check that the venues agree, then review exposure to the market as a whole.
          runbook: docs/alerts.md#spikewatchmarketstress

      # The aggregator's own judgement, which allows for closures and for restarts.
      - alert: SpikewatchVenueUnseen
        expr: max by (run, venue) (spikewatch_venue_unseen) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A sell-off on {{ $labels.venue }} of run {{ $labels.run }} would go unseen"
          action: The aggregator's page and its /latest route say why.
          runbook: docs/alerts.md#spikewatchvenueunseen

      # Either its node says nothing, or it keeps saying that it has no rows.
      - alert: SpikewatchVenueSilent
        expr: |
          (
            max by (run, venue) (spikewatch_staleness_seconds{role="aggregator", venue!=""})
              > on (run) group_left () (2 * max by (run) (spikewatch_round_length_seconds) + 60)
            unless on (run, venue) spikewatch_venue_closed == 1
          )
          or (
            max by (run, venue) (spikewatch_staleness_seconds{role="aggregator", venue!=""})
            unless on (run, venue) last_over_time(spikewatch_venue_rows[20m])
            and on (run) spikewatch_venues
          )
          unless on (run, venue) spikewatch_venue_closed == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Venue {{ $labels.venue }} of run {{ $labels.run }} is silent"
          action: Find where its staleness starts, in the producer or the node, and read that log.
          runbook: docs/alerts.md#spikewatchvenuesilent

      - alert: SpikewatchVenueDiverging
        expr: min by (run, venue) (spikewatch_venue_trust) < 0.25
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Venue {{ $labels.venue }} of run {{ $labels.run }} disagrees with the others"
          action: Compare its prices with another venue's, and look for frozen or mis-scaled ones.
          runbook: docs/alerts.md#spikewatchvenuediverging

      # An aggregator that has gone leaves no sample to be too old, so its absence counts too.
      - alert: SpikewatchEstimatesStale
        expr: |
          (
            min by (run) (spikewatch_staleness_seconds{role="aggregator", venue=""})
              > 2 * max by (run) (spikewatch_round_length_seconds) + 60
            or (
              max by (run) (last_over_time(spikewatch_staleness_seconds{role="aggregator", venue=""}[1d]))
              unless on (run) spikewatch_staleness_seconds{role="aggregator", venue=""}
            )
          )
          unless on (run) run:spikewatch_ended:bool
          unless on (run) min by (run) (spikewatch_venue_closed) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Run {{ $labels.run }} has stopped making estimates"
          action: Do not rely on the last state. Check the aggregator, then Kafka, then the feeds.
          runbook: docs/alerts.md#spikewatchestimatesstale

      # A counter that is above zero at its first scrape never shows an increase.
      - alert: SpikewatchDeadLetters
        expr: |
          sum by (run) (increase(spikewatch_dead_letters_total[15m])) > 0
          or sum by (run) (
            spikewatch_dead_letters_total unless spikewatch_dead_letters_total offset 15m
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} set bad messages aside"
          action: "Read the reasons in the topic spikewatch.{{ $labels.run }}.dead-letters."
          runbook: docs/alerts.md#spikewatchdeadletters

      - alert: SpikewatchRoleUnhealthy
        expr: min by (run, role) (spikewatch_healthy) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.role }} process of run {{ $labels.run }} is unhealthy"
          action: Its /health route says why. Mend Kafka if that is down, or restart it if stuck.
          runbook: docs/alerts.md#spikewatchroleunhealthy

      # Most of a minute, so that a role which crashes at every start does not reset the clock.
      - alert: SpikewatchRoleDown
        expr: |
          avg_over_time(run_role:spikewatch_missing:bool{role!="producer"}[1m]) > 0.5
          unless on (run) run:spikewatch_ended:bool
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Run {{ $labels.run }} has no {{ $labels.role }}"
          action: Start it with the same --run. It resumes where it stopped.
          runbook: docs/alerts.md#spikewatchroledown

      # A producer of files exits when all is sent. So one is missed only if its venue has not
      # ended, and there is no backlog in which the end may be waiting. While the aggregator
      # restarts, its last word stands.
      - alert: SpikewatchProducerDown
        expr: |
          count by (run) (
            avg_over_time(run_venue:spikewatch_unpublished:bool[1m]) > 0.5
            and on (run, venue) (
              spikewatch_staleness_seconds{role="aggregator"}
              or last_over_time(spikewatch_staleness_seconds{role="aggregator"}[2m])
                unless on (run) spikewatch_finished
            )
            unless on (run) run:spikewatch_ended:bool
            unless on (run, venue) min_over_time(spikewatch_lag_messages{role="node"}[1m]) > 0
            unless on (run) min_over_time(spikewatch_lag_messages{role="aggregator"}[1m]) > 0
            and on (run) spikewatch_healthy{role="node"}
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Run {{ $labels.run }} has no producer for {{ $value }} of its venues"
          action: Start it with the same --run. It fetches the bars that it missed.
          runbook: docs/alerts.md#spikewatchproducerdown

      # Fewer than for a tenth of the past hour, so the overlap of a rolling restart is no measure.
      - alert: SpikewatchProcessLost
        expr: |
          run_role:spikewatch_healthy:count{role=~"node|aggregator"}
            < floor(quantile_over_time(0.9, run_role:spikewatch_healthy:count[1h]))
          unless on (run) run:spikewatch_ended:bool
        for: 90s
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} has lost a {{ $labels.role }} process, and has {{ $value }} left"
          action: The others take over. Read the lost one's log, and start it again.
          runbook: docs/alerts.md#spikewatchprocesslost

      - alert: SpikewatchVenueSetAside
        expr: max by (run, venue) (spikewatch_venue_set_aside) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Venue {{ $labels.venue }} of run {{ $labels.run }} has been set aside"
          action: The worker's log says what was lost. Recover the venue, or retire it.
          runbook: docs/alerts.md#spikewatchvenuesetaside

      # A replay that is making rounds is always waiting for its slowest venue, and a paced one
      # waits for its producer.
      - alert: SpikewatchWaitingForVenue
        expr: |
          max by (run, venue) (spikewatch_waiting_for_venue) == 1
          and on (run) max by (run) (changes(spikewatch_rounds_total[2m])) == 0
          unless on (run, venue) spikewatch_publishing
          unless on (run, venue) spikewatch_venue_closed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Run {{ $labels.run }} is waiting for venue {{ $labels.venue }}"
          action: Start its publisher, or retire it.
          runbook: docs/alerts.md#spikewatchwaitingforvenue

      - alert: SpikewatchBatchesHeld
        expr: |
          max by (run, venue) (spikewatch_held_batches) > 0
          unless on (run, venue) spikewatch_venue_closed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Venue {{ $labels.venue }} of run {{ $labels.run }} has batches held back"
          action: The worker's log says what they wait for. Check the publisher's times.
          runbook: docs/alerts.md#spikewatchbatchesheld
