"""Reading a book as people save or type it. `table` finds its cells, `positions` their meaning."""

from producers.book.frames import table_of_object
from producers.book.positions import Position, Positions, read_positions
from producers.book.table import table_of_file

__all__ = ["Position", "Positions", "read_positions", "table_of_file", "table_of_object"]
