"""From one venue's bars to its rows and notices, by one reading of the market."""

from stream.market.bars import Bars
from stream.market.outliers import Outlier
from stream.market.row_maker import RowMaker
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.signals.drawdown import BookReturn, Notice
from stream.signals.selloff import FallDetector


class BarSignals:
    """A node has one, or the producer if it splits the rows between nodes."""

    _maker: RowMaker
    _falls: FallDetector
    _unread: Bars | None
    """From a checkpoint of layout 2: prices that were judged for sell-offs and made no rows."""

    def __init__(self, venue: str, model: Model, book_return: BookReturn | None = None) -> None:
        self._venue, self._unread = venue, None
        self._maker, self._falls = RowMaker(model.rules), FallDetector(venue, model, book_return)
        self.reader = self._maker.reader

    def after_load(self) -> None:
        if bars := self._unread:
            self._maker.take(self.reader.read_prices(bars, bars.start, bars.end))
            self._unread = None

    def push(self, bars: Bars) -> tuple[list[Rows], list[Notice | Outlier]]:
        """The rows of the rounds that `bars` complete, and what there is to tell."""
        reading = self.reader.read(bars)
        rows = self._maker.take(reading)
        return rows, [*self._falls.push(reading.path), *self._maker.take_outliers(self._venue)]
