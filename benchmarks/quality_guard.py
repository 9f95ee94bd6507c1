"""The guard: how often it objects to sound records, how often it names a fault, and hand-held recordings."""

import argparse
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import torch
from ptbxl_fold import LEAD_SETS, answers, fold, with_words
from torch import Tensor

import ecgtorch
from ecgtorch import Record
from ecgtorch.beats.frames import fused
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.models import Bundle
from ecgtorch.preprocessing.settings import shared_stage
from ecgtorch.recipes.guard.placements import misplacing

from common import run, show
from databases import require

FAULTY_RECORDS = 400
# A probability that moves by more than this, with no word of a fault, is a silent error.
MARGIN = 0.15
RHYTHMS = {"N": "normal", "~": "noisy"}
CAUSES = {
    "electrodes": "swapped|inverted|mirrored|reverse",
    "scale": "scale|mV|clipped",
    "layout": "layout",
    "noise": "noisy|no beat",
}


def misplaced(name: str, signal: Tensor) -> Tensor:
    return misplacing(name) @ signal


def on_right_leg(signal: Tensor) -> Tensor:
    """The right arm's electrode on the right leg, which has nearly the potential of the left leg."""
    left_arm, left_leg = signal[0], signal[1]
    right_arm = left_leg + 0.005 * torch.randn(len(left_leg), generator=torch.Generator().manual_seed(0))
    one, two = left_arm - right_arm, left_leg - right_arm
    limbs = torch.stack([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2])
    return torch.cat([limbs, signal[6:] - right_arm / 3])


def printed(signal: Tensor) -> Tensor:
    return signal * (torch.arange(12)[:, None] // 3 == 4 * torch.arange(signal.shape[-1]) // signal.shape[-1])


def columns_side_by_side(signal: Tensor) -> Tensor:
    return torch.cat([signal.tensor_split(4, -1)[column][3 * column : 3 * column + 3] for column in range(4)])


def swapped_late(signal: Tensor) -> Tensor:
    return torch.cat([signal.repeat(1, 4), misplaced("arms_swapped", signal).repeat(1, 2)], -1)


def clipped(signal: Tensor) -> Tensor:
    limit = 0.6 * signal.abs().max()
    return signal.clamp(-limit, limit)


def z_scored(signal: Tensor) -> Tensor:
    return (signal - signal.mean()) / signal.std()


# Each fault's leads, what it does to all twelve, and the words that name it.
FAULTS: dict[str, tuple[str, Callable[[Tensor], Tensor], str]] = {
    "arms swapped": ("all twelve", partial(misplaced, "arms_swapped"), "the arm electrodes"),
    "arms swapped, limb leads": ("limb leads", partial(misplaced, "arms_swapped"), "the arm electrodes"),
    "right arm and left leg swapped": ("all twelve", partial(misplaced, "right_arm_and_leg"), "right arm's and left"),
    "left arm and left leg swapped": ("all twelve", partial(misplaced, "left_arm_and_leg"), "left arm's and left"),
    "right arm and right leg swapped": ("all twelve", on_right_leg, "right leg"),
    "mirrored heart": ("all twelve", partial(misplaced, "dextrocardia"), "mirrored"),
    "arms swapped for the last 20 s of 60": ("all twelve", swapped_late, "0:40 on, the arm electrodes"),
    "chest leads in reverse": ("all twelve", partial(misplaced, "chest_reversed"), "reverse order"),
    "all twelve inverted": ("all twelve", torch.neg, "inverted"),
    "lead I inverted": ("lead I", torch.neg, "inverted"),
    "lead II inverted": ("lead II", torch.neg, "inverted"),
    "ten times too large": ("all twelve", lambda x: 10 * x, CAUSES["scale"]),
    "ten times too small": ("all twelve", lambda x: x / 10, CAUSES["scale"]),
    "chest leads ten times too large": ("all twelve", lambda x: torch.cat([x[:6], 10 * x[6:]]), CAUSES["scale"]),
    "lead I ten times too large": ("lead I", lambda x: 10 * x, CAUSES["scale"]),
    "clipped at 60 % of the largest peak": ("all twelve", clipped, "clipped"),
    "z-scored": ("all twelve", z_scored, CAUSES["scale"]),
    "3 by 4 printout, with zeros": ("all twelve", printed, "layout"),
    "3 by 4 printout, columns side by side": ("all twelve", columns_side_by_side, "layout"),
}


def flags(name: str, table: pd.DataFrame) -> dict[str, object]:
    found = {cause: table["words"].str.contains(pattern) for cause, pattern in CAUSES.items()}
    counts = {cause: int(rows.sum()) for cause, rows in found.items()}
    counts["turned"] = int(table["words"].str.contains("was turned").sum())
    return {"data": name, "records": len(table), "flagged %": 100 * pd.DataFrame(found).any(axis=1).mean()} | counts


def sound_records() -> None:
    model, (labels, records) = ecgtorch.load_model("diagnostic"), fold(9)
    tables = {name: answers(model, records, leads) for name, leads in LEAD_SETS.items()}
    rows = [flags(f"fold 9, {name}", table) for name, table in tables.items()]
    has_right_axis = labels["heart_axis"].isin(["RAD", "ARAD", "AXR"])
    rows += [flags(f"its right axes, {name}", tables[name][has_right_axis]) for name in ("all twelve", "lead I")]
    rows += [flags(name, with_words(model.predict(require(name)))) for name in ("cinc2021", "ptbdb")]
    show("Records as they are", rows)


def fault_rows() -> Iterator[dict[str, object]]:
    model, records = ecgtorch.load_model("diagnostic"), fold(9)[1]
    records = records[:: max(1, len(records) // FAULTY_RECORDS)][:FAULTY_RECORDS]
    clean = {name: answers(model, records, leads)[model.labels] for name, leads in LEAD_SETS.items()}
    for name, (leads, change, pattern) in FAULTS.items():
        table = answers(model, [Record(change(x.signal), x.fs, STANDARD_LEADS) for x in records], LEAD_SETS[leads])
        is_off = ((table[model.labels] - clean[leads]).abs() > MARGIN).any(axis=1)
        shares = {"named %": table["words"].str.contains(pattern), "silent errors %": is_off & (table["words"] == "")}
        shares["with a result %"] = table["status"] == "ok"
        yield {"fault": name} | {key: 100 * rows.mean() for key, rows in shares.items()}


def long_normal_records() -> None:
    """Whether findings that come and go are made up. The first leads are taken as II, at the size of a usual one."""
    records = [ecgtorch.read(path) for path in sorted(require("qtdb").glob("sel1[67]*.hea"))]
    leads = [record.crop(start, start + 240).signal[:1] for record in records for start in (0, 240, 480)]
    stretches = [Record(0.15 * lead / lead.std(), records[0].fs, ["II"]) for lead in leads]
    rows = []
    for name in ("rhythm", "diagnostic", "statements", "css-screen"):
        table = with_words(ecgtorch.load_model(name).predict(stretches))
        counts = {"with a result": table["status"] == "ok", "with a finding": table["words"].str.contains(r"from \d+:")}
        rows.append({"model": name, "stretches": len(table)} | {key: x.sum() for key, x in counts.items()})
    show(f"Stretches of four minutes from the QT Database's {len(records)} recordings of normal sinus rhythm", rows)


def hand_held_answers(paths: list[Path]) -> pd.DataFrame:
    table = with_words(ecgtorch.load_model("diagnostic").predict(paths, leads=["I"]))
    return table.set_axis([path.stem for path in paths])


def out_of_fold(paths: list[Path], folds: Path) -> Iterator[pd.DataFrame]:
    """Each recording's answers from a guard whose network for noise did not train on it."""
    for folder in sorted(folds.glob("fold_*")):
        split = pd.read_csv(folder / "split.csv")
        unseen = {Path(name).stem for name in split.loc[split["split"] == "test", "record"]}
        shared_stage.cache_clear()
        with patch(
            "ecgtorch.preprocessing.guard.noise.shipped_helper", return_value=fused(Bundle.load(folder).network)
        ):
            yield hand_held_answers([path for path in paths if path.stem in unseen])


def hand_held(folds: Path | None) -> None:
    reference = next(require("cinc2017").glob("**/REFERENCE.csv"))
    classes = pd.read_csv(reference, names=["record", "rhythm"], index_col="record")["rhythm"].map(RHYTHMS).dropna()
    paths, rows = [reference.parent / f"{record}.hea" for record in classes.index], []
    answered = pd.concat(out_of_fold(paths, folds)) if folds else hand_held_answers(paths)
    for name, table in answered.groupby(classes):
        scored = table[table["status"] == "ok"]
        shares = {
            "with a result %": table["status"] == "ok",
            "noise named %": table["words"].str.contains(CAUSES["noise"], flags=re.IGNORECASE),
            "unclear polarity %": table["words"].str.contains("unclear polarity"),
            "turned %": scored["words"].str.contains("was turned"),
            "MI over 0.5 %": scored["MI"] > 0.5,
            "NORM over 0.5 %": scored["NORM"] > 0.5,
        }
        rows.append({"rhythm": name, "records": len(table)} | {key: 100 * x.mean() for key, x in shares.items()})
    seen = "out of fold" if folds else "which trained the guard's network for noise"
    show(f"diagnostic on hand-held recordings, {seen}; from turned on, shares of those with a result", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folds", nargs="?", type=Path, help="from: ecgtorch train experiment=lone_lead_noise data.folds=4"
    )
    on_hand_held = partial(hand_held, parser.parse_args().folds)
    run(
        sound_records,
        lambda: show("Faults added to records of fold 9", fault_rows()),
        long_normal_records,
        on_hand_held,
    )
