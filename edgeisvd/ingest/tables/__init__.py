"""Reads the files that historians, loggers and spreadsheets save. What is unclear is an error."""

from edgeisvd.ingest.tables.join import read_sides
from edgeisvd.ingest.tables.reader import read_table
from edgeisvd.ingest.tables.table import ReadOptions, Table

__all__ = ["ReadOptions", "Table", "read_sides", "read_table"]
