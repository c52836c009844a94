"""The settings by which bars become rows."""

from dataclasses import dataclass

from stream.runtime.times import DAY, MINUTE

MIN_WARMUP_BARS = 24
MIN_HALF_LIFE_BARS = 168


@dataclass(frozen=True, slots=True)
class RowRules:
    """How bars become rows. `silence` is in bars, the rest in milliseconds."""

    round: int = 15 * MINUTE
    warmup: int = DAY
    half_life: int = 7 * DAY
    silence: int = 60
    bounded: bool = False
    """Whether to screen out a return that is one asset's alone, and shrink a shared catch-up."""
    values: str = "prices"

    def warmup_for(self, interval: int) -> int:
        """The warm-up with bars of this length."""
        return max(self.warmup, MIN_WARMUP_BARS * interval)

    def decay_for(self, interval: int) -> float:
        """The share of a scale's memory that outlasts one round, or one bar if that is longer."""
        half_life = max(self.half_life, MIN_HALF_LIFE_BARS * interval)
        return float(0.5 ** (max(self.round, interval) / half_life))

    def delisted_after(self, interval: int) -> int:
        """The silence, in bars, after which a ticker is taken for a new listing."""
        return max(self.warmup_for(interval) // interval, self.silence)
