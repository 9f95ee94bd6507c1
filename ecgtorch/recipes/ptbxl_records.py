"""The records of PTB-XL that recipes may train on, and give marks that no person made."""

from collections.abc import Iterator

import pandas as pd

from ecgtorch.data.databases.files import reading_database
from ecgtorch.data.databases.ptbxl import ptbxl_table
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, read

#: In seconds: the ends of a record, where a beat may be missed.
UNSURE_ENDS = 0.3
#: Too few beats cannot be checked against each other.
FEWEST_BEATS = 3
# PTB-XL's folds 9 and 10 are for validation and testing.
_LAST_TRAINING_FOLD = 8


def training_table(root: PathLike | None) -> pd.DataFrame:
    table = ptbxl_table(root)
    return table[table["fold"] <= _LAST_TRAINING_FOLD]


def records_in(root: PathLike | None, table: pd.DataFrame) -> Iterator[Record]:
    for path in table["record"]:
        with reading_database(root, "ptb-xl"):
            yield read(path)


def mostly_abnormal(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return up to ``count`` records, of which a fifth are normal."""
    normal_count = count // 5
    abnormal = table[~table["normal"]].iloc[::2][: count - normal_count]
    normal = table[table["normal"]][:normal_count]
    return pd.concat([abnormal, normal])


def records_with(table: pd.DataFrame, counts: dict[str, int]) -> pd.DataFrame:
    """Return the first so many records that have each of these labels, and each record once."""
    return pd.concat([table[table[label]][:count] for label, count in counts.items()]).drop_duplicates("record")
