import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import ecgtorch
from ecgtorch import EcgError, simulate
from ecgtorch.inference import ShapeIndex
from ecgtorch.inference.search import index as shape_index
from ecgtorch.inference.search.neighbours import nearest_sequences
from ecgtorch.io import find_records, write_wfdb
from ecgtorch.models.distance import Matcher

STORED = Path(__file__).parents[1] / "stored/format_1.index"


@pytest.fixture(scope="module")
def model():
    return ecgtorch.load_model("shape-metric")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for subject in range(5):
        write_wfdb(simulate(subject=subject).record, folder / f"library/s{subject}")
    write_wfdb(simulate(subject=5, leads=["I", "II"]).record, folder / "library/limbs")
    write_wfdb(simulate(subject=3, seed=9).record, folder / "query")
    return folder


@pytest.fixture
def index(cli, originals, model):
    shutil.copytree(originals, ".", dirs_exist_ok=True)
    index = ShapeIndex(model)
    assert index.update("library") == {}
    index.save("library.index")
    return index


def neighbours():
    return pd.read_csv("results/similar/neighbours.csv")


@pytest.mark.parametrize("leads", [None, ["I"], ["II", "V5"]])
def test_a_stored_index_gives_the_models_distances_on_the_leads_of_the_query(index, model, leads):
    query = ecgtorch.read("query.hea", leads=leads)
    table = ShapeIndex.load("library.index", model).search(query, count=9)
    assert len(table) == 5 + (leads == ["I"]) and table["distance"].is_monotonic_increasing
    own, others = model.beat(query), torch.stack([model.beat(path) for path in table["neighbour"]])
    expected = model.distances(own[None], others * own.any(-1, keepdim=True))[0]
    np.testing.assert_allclose(table["distance"], expected, atol=1e-4)


def test_a_query_is_not_its_own_neighbour_and_a_bad_one_gets_its_reason(index, model):
    table = index.search([str(Path("library/s1.hea").resolve()), "none.hea"], count=9)
    assert table["status"].tolist() == ["ok"] * 4 + ["no such file"]
    assert "library/s1.hea" not in set(table["neighbour"])
    assert ShapeIndex(model).search("query.hea")["status"].tolist() == [shape_index.NO_MATCH]


def test_an_update_reads_only_what_is_new_or_changed(index, model, monkeypatch):
    write_wfdb(simulate(subject=3, seed=9).record, "library/s0")
    Path("library/s1.hea").unlink()
    Path("library/bad.hea").write_text("?")
    index, read, stream = ShapeIndex.load("library.index", model), [], model._stream_beats
    with monkeypatch.context() as patch:
        patch.setattr(model, "_stream_beats", lambda paths, reading: read.append(paths) or stream(paths, reading))
        assert list(index.update("library")) == ["library/bad.hea"]
        index.update("library", units="mV")
    assert read[0] == ["library/bad.hea", "library/s0.hea"] and len(read[1]) == 6 and len(index) == 5
    best = index.search("query.hea").iloc[0]
    assert best["neighbour"] == "library/s0.hea" and best["distance"] < 1e-4


def test_the_command_makes_an_index_that_moves_with_its_records(cli, index):
    cli("similar query.hea --library library")
    expected = neighbours()
    assert "with 6 records" in cli("similar query.hea --library library --index new/a.index")
    Path("moved").mkdir()
    for name in ("new", "library"):
        Path(name).rename(f"moved/{name}")
    assert "since it was indexed" not in cli("similar query.hea --index moved/new/a.index")
    pd.testing.assert_frame_equal(neighbours(), expected.assign(neighbour="moved/" + expected["neighbour"]), atol=1e-4)
    os.utime("moved/library/s3.dat", (0, 0))
    assert "s3.hea: has changed or moved since it was indexed" in cli("similar query.hea --index moved/new/a.index")


def test_only_a_stored_index_is_shortlisted_and_exact_turns_that_off(cli, index, monkeypatch):
    asked = []
    monkeypatch.setattr(shape_index, "nearest_sequences", lambda *a: asked.append(a[-1]) or nearest_sequences(*a))
    for options in ("--library library", "--index library.index", "--index library.index --exact"):
        cli(f"similar query.hea {options}")
    assert asked == [None, shape_index.SHORTLIST, None]


def test_a_shortlist_aligns_the_sequences_that_are_nearest_without_warping():
    wave = torch.tensor([0.0, 0, 9, 0, 0, 0])[:, None]
    library = torch.stack([wave.roll(1, 0), wave + 1, wave + 2, wave + 3])
    assert nearest_sequences(wave[None], library, Matcher(gamma=0.01), 2)[1].tolist() == [[0, 1]]
    distances, rows = nearest_sequences(wave[None], library, Matcher(gamma=0.01), 2, shortlist=3)
    assert rows.tolist() == [[1, 2]] and distances[0].tolist() == pytest.approx([1, 4], abs=0.01)


def test_an_empty_library_has_no_nearest_beats(model):
    distances, rows = model.nearest(torch.randn(2, 12, 80), torch.zeros(0, 12, 80), 3)
    assert distances.shape == rows.shape == (2, 0)


def test_the_shortlist_finds_the_neighbours_of_real_records(data, model, monkeypatch):
    paths, index = find_records(data / "ptb-xl/records100/00000"), ShapeIndex(model)
    index.update(paths)
    monkeypatch.setattr(shape_index, "SHORTLIST", 50)
    short, full = (index.search(paths[:40], exact=exact) for exact in (False, True))
    assert len(short.merge(full, on=["record", "neighbour"])) >= 0.95 * len(full)


def test_features_of_other_weights_are_not_used(index, caplog):
    changed = ecgtorch.load_model("shape-metric")
    with torch.no_grad():
        changed.network.layers[-1].weight *= 2
    fresh = ShapeIndex(changed)
    fresh.update("library")
    pd.testing.assert_frame_equal(
        ShapeIndex.load("library.index", changed).search("query.hea"), fresh.search("query.hea")
    )
    assert "other weights" in caplog.text


def with_description(content, **changes):
    arrays, file = dict(np.load(io.BytesIO(content))), io.BytesIO()
    about = json.loads(arrays["shape_index"].tobytes()) | changes
    np.savez(file, **arrays | {"shape_index": np.frombuffer(json.dumps(about).encode(), np.uint8)})
    return file.getvalue()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content[:-100], "is damaged"),
        (lambda content: content[:-2000] + bytes([content[-2000] ^ 1]) + content[-1999:], "is damaged"),
        (lambda content: b"record,age\n", "is no index"),
        (lambda content: with_description(content, format_version=2), "upgrade ecgtorch"),
        (lambda content: with_description(content, cut={}), "cuts its beats differently"),
        (lambda content: with_description(content, entries=[]), "lists 0 records"),
    ],
)
def test_a_bad_index_is_refused_and_left_as_it_is(cli, index, spoil, cause):
    file = Path("library.index")
    file.write_bytes(content := spoil(file.read_bytes()))
    printed = " ".join(cli("similar query.hea --index library.index", 2).split())
    assert "library.index: " in printed and cause in printed
    cli("similar query.hea --library library --index library.index", 2)
    assert file.read_bytes() == content


def test_a_search_needs_a_library_and_a_metric(cli, originals):
    assert "--library or with a stored --index" in cli("similar a.hea", 2)
    assert "none.index: cannot open this index: No such file" in cli(
        f"similar {originals}/query.hea --index none.index", 2
    )
    with pytest.raises(EcgError, match="is no shape metric"):
        ShapeIndex(ecgtorch.load_model("ischemia-mlp"))


def test_the_stored_index_of_format_1_opens(model):
    table = ShapeIndex.load(STORED, model).search(simulate(subject=1, seed=9).record)
    assert Path(table["neighbour"][0]).name == "s1.hea" and len(table) == 3
