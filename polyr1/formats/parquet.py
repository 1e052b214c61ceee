"""Parquet files, through PyArrow and pandas."""

from pathlib import Path
from typing import Any

from polyr1.errors import InputError, optional
from polyr1.support.display import shortened
from polyr1.support.files import reading
from polyr1.support.resources import require_memory
from polyr1.tables.table import require_cells

MAGIC = b"PAR1"


def read_parquet(data: bytes) -> Any:
    """Return a Parquet file as a DataFrame, with the index and the headings that it was given."""
    import pyarrow
    import pyarrow.parquet

    optional("pandas", "parquet")
    with reading("Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        require_cells(about.num_rows, about.num_rows * about.num_columns)
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        require_memory(4 * size, "reading it", "keep only the columns that are needed")
        return file.read().to_pandas()


def write_parquet(frame: Any, path: Path) -> None:
    """Write a DataFrame."""
    try:
        frame.to_parquet(path, engine="pyarrow")
    except (ValueError, TypeError, OverflowError, NotImplementedError) as error:
        raise InputError(
            f"Parquet cannot hold this table: {shortened(error)}; write .csv"
        ) from None
