import numpy as np
import pytest


@pytest.fixture(scope="session")
def ecg(record):
    """(lead, time): I, II and V2 in mV, for ten seconds at 500 Hz."""
    return record.select(["I", "II", "V2"]).signal.double().numpy().round(3)


@pytest.fixture(scope="session")
def others():
    """Signals that are recorded beside an ECG, for ten seconds at 500 Hz."""
    rng, time = np.random.default_rng(0), np.arange(5000) / 500
    noise, phase = rng.standard_normal(5000), time % 0.9
    thumps = np.exp(-0.5 * ((phase[:, None] - [0.1, 0.43]) / 0.015) ** 2).sum(1)
    return {
        "counter": np.arange(5000),
        "wrapping counter": np.arange(5000) % 16,
        "digital input": 1 * (phase < 0.3),
        "noisy trigger": 5 * (phase < 0.02) + 0.005 * noise,
        "constant": np.ones(5000),
        "pulse": (phase / 0.15) ** 2 * np.exp(-phase / 0.08) + 0.001 * noise,
        "breathing": np.sin(1.6 * time) + 0.002 * noise,
        "heart sounds": thumps * np.sin(2 * np.pi * 35 * time) + 0.01 * noise,
        "eeg": 0.01 * np.convolve(noise, 0.9 ** np.arange(50), "same") + 0.01 * np.sin(2 * np.pi * 10 * time),
    }


@pytest.fixture
def table(tmp_path):
    """Writes lines of text, and under them a row for each sample of the columns."""

    def write(above, *columns, separator=",", name="a.csv"):
        cells = [np.round(column, 6) if np.asarray(column).dtype.kind == "f" else column for column in columns]
        rows = [separator.join(map(str, row)) for row in zip(*cells, strict=True)]
        (tmp_path / name).write_text("\n".join([*above, *rows, ""]), "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def edf(tmp_path):
    """Writes ten seconds from labels with their samples and unit. ``fields`` replace those of the header."""

    def cells(width, values):
        return b"".join((x if isinstance(x, bytes) else str(x).encode()).ljust(width) for x in values)

    def write(channels, mark=".", **fields):
        rows, units = zip(*channels.values(), strict=True)
        count, limits = len(rows), [int(np.abs(row).max()) + 1.5 for row in rows]
        spelled = [str(limit).replace(".", mark) for limit in limits]
        fields = {"date": "02.01.24", "time": "10.00.00", "size": 256 * (count + 1), "records": 10} | fields
        header = cells(8, [0]) + cells(80, ["Secret Name", ""])
        header += cells(8, [fields["date"], fields["time"], fields["size"]]) + cells(44, [""])
        header += cells(8, [fields["records"], fields.get("seconds", 1)]) + cells(4, [count])
        header += cells(16, channels) + cells(80, [""] * count) + cells(8, units)
        header += cells(8, [f"-{limit}" for limit in spelled] + spelled + [-32767] * count + [32767] * count)
        header += cells(80, [""] * count) + cells(8, [len(row) // 10 for row in rows]) + cells(32, [""] * count)
        counts = [np.round(row / limit * 32767).reshape(10, -1) for row, limit in zip(rows, limits, strict=True)]
        (tmp_path / "a.edf").write_bytes(header + np.hstack(counts).astype("<i2").tobytes())
        return tmp_path / "a.edf"

    return write
