"""Model-labelled targets that teach a network to measure: how far each record's intervals lie beyond usual limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from scipy.special import expit

from ecgtorch.data.cache.prepared import Prepared, prepare
from ecgtorch.data.entry import Entry
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.models.tracks import TRACKS
from ecgtorch.preprocessing import Preprocessing

# For each interval in seconds: the limits, and the width over which a target rises from no to yes.
_LIMITS = {
    "rr_before": ((0.6, 0.8, 1.05), 0.04),
    "pr": ((0.13, 0.2), 0.012),
    "qrs": ((0.1, 0.125), 0.006),
    "qtc_bazett": ((0.44, 0.47, 0.5), 0.012),
    "qtc_fridericia": ((0.42, 0.45, 0.48), 0.012),
}
# A track holds a beat's value for far longer than this many samples.
_STEP = 10
_AT_ONCE = 512
_TRACKED = Preprocessing(100, STANDARD_LEADS, kind="strips", any_leads=True, tracks=True)


def median_intervals(tracked: Prepared, entries: int) -> pd.DataFrame:
    """A row per entry, from its strips with tracks: RR, PR, QRS, QT and the corrected QT in seconds, or NaN."""
    names = ["rr_before", "pr", "qrs", "qt"]
    channels = [TRACKS.index(name) - len(TRACKS) for name in names]
    parts = (tracked.signals[first : first + _AT_ONCE] for first in range(0, len(tracked.signals), _AT_ONCE))
    medians = [np.ma.median(np.ma.masked_equal(part[:, channels, ::_STEP], 0), 2).filled(np.nan) for part in parts]
    table = pd.DataFrame(np.concatenate(medians), columns=names).groupby(tracked.entry).median().reindex(range(entries))
    return table.assign(
        qtc_bazett=table["qt"] / table["rr_before"] ** (1 / 2),
        qtc_fridericia=table["qt"] / table["rr_before"] ** (1 / 3),
    )


def interval_targets(entries: Sequence[Entry], cache_dir: PathLike | None, device: torch.device) -> np.ndarray:
    """(entry, limit) from 0 to 1, and NaN where an interval is unknown."""
    table = median_intervals(prepare(entries, _TRACKED, cache_dir, device), len(entries))
    columns = [expit((table[name] - limit) / width) for name, (limits, width) in _LIMITS.items() for limit in limits]
    return np.stack(columns, 1).astype(np.float32)
