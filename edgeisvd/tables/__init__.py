"""Reads the files that historians, loggers and spreadsheets save. What is unclear is an error."""

from edgeisvd.tables.join import read_sides
from edgeisvd.tables.reader import read_every_column, read_table
from edgeisvd.tables.table import ReadOptions, Table

__all__ = ["ReadOptions", "Table", "read_every_column", "read_sides", "read_table"]
