"""Knowing each command's own outputs by their content, so that it replaces those and nothing else.

Whatever a release wrote must stay recognised. A check may raise on a file of another kind, which counts as a no.
"""

import csv
import json
import mmap
import re
import zipfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np

Check = Callable[[Path], bool]
Row = dict[str, str]

_ROWS_READ = 1000
_LARGEST_JSON = 1 << 28
_NOT_RESULTS = ("record", "status", "time_s", "decision", "unsupported", "note")
_INTERVALS = {"qtc_bazett_ms", "qtc_fridericia_ms"}
_SIMULATED_NAME = re.compile(r"s\d+_(control|case)\.hea")


def _table(path: Path, most_rows: int | None = _ROWS_READ) -> tuple[list[str], list[Row]]:
    """The columns and the first rows, as text."""
    if _starts_with(path, b"PAR1"):
        from pyarrow.parquet import ParquetFile

        with path.open("rb") as stream:
            first = next(ParquetFile(stream).iter_batches(most_rows)).to_pandas()
        return list(first), first.astype(object).fillna("").astype(str).to_dict("records")
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        return list(reader.fieldnames or ()), list(islice(reader, most_rows))


def _holds(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return all(content.find(mark) >= 0 for mark in marks)


def _starts_with(path: Path, *starts: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(max(map(len, starts))).startswith(starts)


def _keys(path: Path) -> set[str]:
    return set(json.loads(path.read_bytes()).keys()) if path.stat().st_size < _LARGEST_JSON else set()


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


def _json_with(*keys: str) -> Check:
    return lambda path: set(keys) <= _keys(path)


def _table_of(header: str) -> Check:
    """``header`` is a regular expression for all the columns, so that a table that someone has added to is theirs."""
    return lambda path: re.fullmatch(header, ",".join(_table(path, 1)[0])) is not None


def _page_with(mark: str) -> Check:
    return lambda path: _holds(path, mark.encode(), b"<footer>ecgtorch ")


def _is_result(row: Row) -> bool:
    """Numbers where the status is ok, and nothing where it gives a reason."""
    numbers = [float(cell) for column, cell in row.items() if cell and column not in _NOT_RESULTS]
    return row["status"] == "ok" or not numbers


def _columns_of_results(columns: list[str], rows: list[Row]) -> set[str]:
    """The columns of a table of records with their status and results; none for any other table."""
    return set(columns) if columns[:2] == ["record", "status"] and all(map(_is_result, rows)) else set()


def _result_columns(path: Path) -> set[str]:
    return _columns_of_results(*_table(path))


def predictions(path: Path) -> bool:
    """A person's table may have the same columns, but not a model's numbers with their many digits."""
    header, rows = _table(path)
    results = _columns_of_results(header, rows).difference(_NOT_RESULTS)
    cells = [row[name] for row in rows for name in results if row[name]]
    is_of_model = not cells or any(re.search(r"\.\d{4}|\de-", cell) for cell in cells) or "heart_rate_bpm" in results
    return bool(results) and not _are_features(set(header)) and is_of_model


def _are_features(columns: set[str]) -> bool:
    return columns >= {*_INTERVALS, "note"} and bool(columns & {"sdnn_ms", "time_s"})


def features(path: Path) -> bool:
    columns = _result_columns(path)
    return _are_features(columns) or _all_failed(path, ["record", "status", "note"])


def beat_summary(path: Path) -> bool:
    columns = _result_columns(path)
    return (columns >= _INTERVALS and not _are_features(columns)) or _all_failed(path, ["record", "status"])


def _all_failed(path: Path, header: list[str]) -> bool:
    """Such a table has no results to be known by. Its reasons are sentences, where a person's status is a word."""
    columns, rows = _table(path)
    return columns == header and all(" " in row["status"] for row in rows)


def wavelet_scores(path: Path) -> bool:
    return _result_columns(path) == {"record", "status", "score"}


def _is_annotation_file(path: Path) -> bool:
    with_rate, without_marks = b"\0X", b"\0\0"
    return _starts_with(path, with_rate, without_marks)


def wave_marks(path: Path) -> bool:
    """WFDB annotations say nothing of their maker, but ours stand beside our table of the same beats."""
    return _is_annotation_file(path) and beats(path.with_suffix(".beats.csv"))


def episode_marks(path: Path) -> bool:
    """Like :func:`wave_marks`, they stand beside our table of the same episodes."""
    return _is_annotation_file(path) and episodes(path.with_suffix(".episodes.csv"))


def shape_index(path: Path) -> bool:
    return {"shape_index.npy", "beats.npy"} <= set(_members(path))


def wavelet_arrays(path: Path) -> bool:
    return {"leads.npy", "frequencies_hz.npy", "times_s.npy", "t.npy", "p.npy"} <= set(_members(path))


def compressed(path: Path) -> bool:
    return _starts_with(path, b"ECGZ")


def decompressed_table(path: Path) -> bool:
    """The original may have the same header, but not float32 values that are all printed to eight digits."""
    (time, *leads), rows = _table(path)
    has_header = time == "time (s)" and all(lead.endswith(" (mV)") for lead in leads)
    cells = (row[lead] for row in rows for lead in leads if row[lead])
    return has_header and rows[0][time] == "0" and all(cell == f"{float(np.float32(cell)):.8g}" for cell in cells)


def decompressed_record(path: Path) -> bool:
    """For the header and for the signal file."""
    return _holds(path.with_suffix(".hea"), b"\n# Decompressed by ecgtorch")


def simulated_record(path: Path) -> bool:
    """For the header and for the signal file."""
    return _holds(path.with_suffix(".hea"), b"\n# Simulated by ecgtorch")


def simulated_labels(path: Path) -> bool:
    """A user's labels have the same header, so the rows must be just those that ``simulate`` writes."""
    if not _table_of("record,subject(,ischemia)?(,long_qt)?(,CD)?")(path):
        return False
    (_, _, *labels), rows = _table(path, None)
    states = {"control": "0", "case": "1"} if labels else {"control": "0"}
    first = int(rows[0]["subject"].removeprefix("s"))
    subjects = [f"s{first + number:03d}" for number in range(len(rows) // len(states))]
    return rows == [
        {"record": f"{subject}_{state}.hea", "subject": subject} | dict.fromkeys(labels, value)
        for subject in subjects
        for state, value in states.items()
    ]


def simulated_waves(path: Path) -> bool:
    columns, rows = _table(path, None)
    return columns[:3] == ["record", "r", "p_on"] and all(_SIMULATED_NAME.fullmatch(row["record"]) for row in rows)


def exported(path: Path) -> bool:
    if path.suffix.lower() == ".pt2":
        return any(name.endswith("/extra/ecgtorch") for name in _members(path))
    # The key of our metadata, as protobuf stores it.
    return _holds(path, b"\n\x08ecgtorch\x12")


def scored_records(path: Path) -> bool:
    """The predictions.csv of an evaluation or a run."""
    columns, _ = _table(path, 1)
    is_of_marks = columns[2:] == ["mark", "found", "missed", "false"] or columns[2:5] == ["method", "true", "detected"]
    return columns[:2] == ["record", "subject"] and (is_of_marks or columns[3] == f"{columns[2]}_true")


def evaluation_metrics(path: Path) -> bool:
    """Those of a run also count its epochs or its folds."""
    return metrics(path) and not _keys(path) & {"epochs", "per_fold"}


def sweep_settings(path: Path) -> bool:
    return _starts_with(path, b"hydra:") and _holds(path, b"_target_: ecgtorch.")


def sweep_summary(path: Path) -> bool:
    """If every job failed, it has no figures to be known by."""
    columns, _ = _table(path, 1)
    is_of_sweep = "objective_name" in columns or sweep_settings(path.with_name("multirun.yaml"))
    return columns[:2] == ["run", "status"] and is_of_sweep


def model_folder(path: Path) -> bool:
    names = {file.name for file in path.iterdir()}
    is_bundle = names <= {"model.json", "weights.safetensors", "seen.json"}
    return not names or (is_bundle and _json_with("format_version", "architecture")(path / "model.json"))


def record_page(path: Path) -> bool:
    """Earlier releases have no mark but their subtitle."""
    return any(_page_with(mark)(path) for mark in ('<body data-page="record">', " are for this stretch.</p></header>"))


def predicted_records(path: Path) -> bool:
    """The folder of the pages that a summary page links to."""
    return all(map(_page_with('<body data-page="predicted-record">'), path.iterdir()))


def run_page(path: Path) -> bool:
    """Earlier releases let ``evaluate`` write over a run's page, and such a run must still resume."""
    return any(_page_with(f"<title>{title}: ")(path) for title in ("Training", "Cross-validation", "Evaluation"))


beats = _table_of(r"record,r,p_on,p_off,qrs_on,qrs_off,t_peak,t_off,t_on,time_s,.*_mv(,type,quality)?")
neighbours = _table_of("record,rank,neighbour,distance")
group_scores = _table_of(r"record,subject,case,QTc(,gaus\d|,morlet)+")
regions = _table_of("lead,change,from_ms,to_ms,low_hz,high_hz,cells,smallest_p")
curves = _table_of("record,arm,time,qt_ms,alpha,1d,1d_alpha1,2d,2d_alpha1(,learned)?")
# Two records give no classes, and so no columns.
clusters = _table_of(r"(method,classes,members,centres(,s\d\d)+)?")
essential_samples = _table_of("part,records,samples,essential,percent,paper_percent")
trend = _table_of("time_s,ischemia,heart_rate_bpm,quality,qt_ms,st_deviation_.*,learned_distance")
episodes = _table_of("start_s,end_s,peak_s,lead,peak_mv,duration_s,ischemia,leads")
monitor_summary = _table_of(
    "record,status,files,duration_s,judged_s,episodes,burden_s,burden,axis_shifts,reference,note"
)
split = _table_of("record,subject,split,hash")

report_numbers = _json_with("record", "start_s", "intervals", "probabilities", "screening")
wavelet_metrics = _json_with("figures", "notes", "left_out")
wavelet_score = _json_with("format_version", "wavelet", "form", "cells", "weights")
thresholds = _json_with("1d", "1d_alpha1", "2d", "2d_alpha1")
bandwidths = _json_with("bandwidths_hz", "planes", "comparison")
metrics = _json_with("data", "split", "notes", "left_out")
sweep_row = _json_with("status", "settings", "figures")

any_page = _page_with("<title>")
predictions_page = _page_with("<title>Predictions<")
beats_page = _page_with("<title>Beats and waves<")
screening_page = _page_with("<title>Screening<")
similar_page = _page_with("<title>Similar beats<")
wavelet_page = _page_with("<title>Wavelet map<")
trend_page = _page_with("<title>Shape trend<")
bandwidth_page = _page_with("<title>Instantaneous bandwidth<")
monitor_page = _page_with("<title>Ischemia through time<")
evaluation_page = _page_with("<title>Evaluation: ")
