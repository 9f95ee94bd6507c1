"""PTB-XL's long QT against its purely normal records, and the paper's wavelet banks."""

import numpy as np
import torch

import ecgtorch
from ecgtorch.data import ptbxl_table
from ecgtorch.functional.wavelets import WAVELETS
from ecgtorch.io import INDEPENDENT_LEADS
from ecgtorch.report.figure_tables import with_interval
from ecgtorch.studies import compare_groups, map_member, wavelet_map
from ecgtorch.studies.wavelet_score import FORMS, planes
from ecgtorch.transforms import Cwt

from common import run, show, usable
from databases import require

CONTROLS, SHUFFLES = 2000, 200


def bank_row(wavelet: str) -> dict:
    table = Cwt.paper(wavelet, 500).describe(500)
    support = f"{1000 * table['support_s'].min():.0f}–{1000 * table['support_s'].max():.0f}"
    return {
        "wavelet": wavelet,
        "support ms": support,
        "top Hz": table["high_hz"].max(),
        "overlap %": 100 * table["overlap"].mean(),
    }


def main() -> None:
    show("Banks", map(bank_row, WAVELETS))
    require("ptb-xl/records100")
    table = ptbxl_table().query("fold < 10")
    controls = table.query("normal and not long_qt").sample(CONTROLS, random_state=0)
    members = usable(
        lambda row: map_member(ecgtorch.read(row.record), INDEPENDENT_LEADS, row.long_qt, row.subject),
        [*table.query("long_qt").itertuples(), *controls.itertuples()],
    )
    rows = []
    for form in FORMS:
        figures = wavelet_map(members, INDEPENDENT_LEADS, form, permutations=500).figures
        rows.append({"form": form} | {name: with_interval(own, "auc") for name, own in figures.items()})
    show(f"Cross-validated AUC, {len(members)} records", rows)
    sample = planes([member.beat for member in {m.subject: m for m in members[:250]}.values()], "gaus2", "improved")
    maps = [compare_groups(sample, torch.randperm(len(sample)) < 40, 199, seed) for seed in range(SHUFFLES)]
    alarms = 100 * np.mean([[(x.corrected_p <= 0.05).any(), (x.p < 1e-4).any()] for x in maps], 0)
    show(
        f"{SHUFFLES} shuffled groupings with any significant cell",
        [{"corrected %": alarms[0], "p < 0.0001 %": alarms[1]}],
    )


if __name__ == "__main__":
    torch.manual_seed(0)
    run(main)
