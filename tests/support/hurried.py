"""`spikewatch` with seconds in place of the minutes that it waits before it calls itself blind."""

import sys

from consumers import heartbeats
from consumers.aggregator import watch

if __name__ == "__main__":
    heartbeats.BEAT_SECONDS = 0.3
    watch.PATIENCE, watch.SETTLING, watch.SLACK = 4000, 2000, 3000
    from spikewatch.cli import main

    sys.exit(main(sys.argv[1:]))
