"""The one table reader, for Parquet, CSV, TSV and Excel."""

from hpcfit.formats.tables.read import SUFFIXES, find_table, read_table
from hpcfit.formats.tables.table import NO_ID, Column, Table

__all__ = ["NO_ID", "SUFFIXES", "Column", "Table", "find_table", "read_table"]
