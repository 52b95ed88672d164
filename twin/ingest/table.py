"""The table reader, under the name by which users' copies of the turbine example's solver import it."""

from twin.ingest.tables.table import open_table

__all__ = ["open_table"]
