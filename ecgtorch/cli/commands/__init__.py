"""A module per command, with its flags and its work.

Every start imports them all, so each imports torch and the rest of the package inside its functions.
"""

#: In the order of ``ecgtorch --help``.
MODULES = (
    "simulate",
    "download",
    "predict",
    "train",
    "evaluate",
    "cache",
    "export",
    "doctor",
    "report",
    "beats",
    "features",
    "compress",
    "screen",
    "similar",
    "wavelet_map",
    "shape_trend",
    "bandwidth",
    "monitor",
)
