"""Bars from files: Binance's archives, and the tables that people already have.

`unpack` finds the files and turns them into bytes, `parse` turns one format into columns, and
`grid` lays the columns of all files on one grid of time. Binance's archives are read when the
replay reaches them; anything else may come in any order, so it is sorted through a spool first.
`history` ties these steps together.
"""

from producers.files.history import FileHistory, open_history
from producers.files.load import read_bars
from producers.files.options import ReadOptions
from producers.files.unpack.discovery import Frame

__all__ = ["FileHistory", "Frame", "ReadOptions", "open_history", "read_bars"]
