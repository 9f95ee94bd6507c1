"""Draw the README's picture from PTB-XL record 6: python docs/images/draw_overview.py"""

from pathlib import Path

import ecgtorch
from ecgtorch.data import ptbxl_table
from ecgtorch.report import plot_ecg, plot_scalogram
from ecgtorch.report.style import save_figure, styled_figure

record = ecgtorch.read(ptbxl_table(rate=500)["record"][6]).crop(1, 9)
with styled_figure(8.6, 3.7) as figure:
    above, below = figure.subplots(2, height_ratios=[5, 2.6])
    plot_ecg(above, record.select(["II", "V5"]), ecgtorch.delineate(record.signal, record.fs))
    above.set(xlabel="", xticklabels=[])
    plot_scalogram(below, record, "V5")
    below.set_xlim(above.get_xlim())
    save_figure(figure, Path(__file__).with_name("overview.png"), overwrite=True)
