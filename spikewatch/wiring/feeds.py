"""From exchanges' names to their publisher."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from producers.feed_publisher import FeedPublisher
from producers.live import FeedOptions, open_feeds
from producers.publisher import Publisher, Publishing
from producers.source import Selection
from spikewatch.config import Config
from stream.roles.service import RunContext
from stream.runtime.errors import SettingsError
from stream.runtime.row_rules import MIN_WARMUP_BARS
from stream.runtime.settings import Model
from stream.runtime.times import HOUR
from stream.signals import fragility
from stream.signals.volatility import LEAST_HORIZONS


def history_needed(model: Model, bar: int) -> int:
    """How long after the warm-up all three answers are known, on bars of this length."""
    forecasts = MIN_WARMUP_BARS * bar + (LEAST_HORIZONS + 2) * model.horizon_rounds * model.round
    # The first rounds make no estimate, and neither does an exchange's maintenance.
    return max(forecasts, fragility.history_needed(bar)) + max(4 * model.round, 8 * HOUR)


@asynccontextmanager
async def publish_feeds(
    run: RunContext, venues: Sequence[str], config: Config
) -> AsyncIterator[Publisher]:
    model, options = run.model, config[FeedOptions]
    if model.values != "prices":
        raise SettingsError(f"exchanges give prices; drop --values {model.values}")
    if config[Publishing].speed:
        raise SettingsError("--speed paces files; an exchange's bars come as they close")
    async with open_feeds(
        venues,
        config[Selection],
        options,
        warmup=model.warmup,
        history=history_needed(model, options.timeframe),
        round=model.round,
        k=model.k,
    ) as feeds:
        yield FeedPublisher(run, feeds, config[Publishing])
