"""The SNOMED CT codes by which hospitals' labels are matched to one another."""

import math
from collections.abc import Set as AbstractSet

#: The codes that the PhysioNet Challenge of 2021 scored, by its abbreviations.
CHALLENGE = {
    "AF": "164889003",
    "AFL": "164890007",
    "BBB": "6374002",
    "Brady": "426627000",
    "CLBBB": "733534002",
    "CRBBB": "713427006",
    "IAVB": "270492004",
    "IRBBB": "713426002",
    "LAD": "39732003",
    "LAnFB": "445118002",
    "LBBB": "164909002",
    "LPR": "164947007",
    "LQRSV": "251146004",
    "LQT": "111975006",
    "NSIVCB": "698252002",
    "NSR": "426783006",
    "PAC": "284470004",
    "PR": "10370003",
    "PRWP": "365413008",
    "PVC": "427172004",
    "QAb": "164917005",
    "RAD": "47665007",
    "RBBB": "59118001",
    "SA": "427393009",
    "SB": "426177001",
    "STach": "427084000",
    "SVPB": "63593006",
    "TAb": "164934002",
    "TInv": "59931005",
    "VPB": "17338001",
}
# It scored each of these pairs as one diagnosis, since the hospitals name it differently.
_SAME = ({"CLBBB", "LBBB"}, {"CRBBB", "RBBB"}, {"PAC", "SVPB"}, {"PVC", "VPB"})
_ABBREVIATIONS = {
    name: {CHALLENGE[x] for x in next((pair for pair in _SAME if name in pair), {name})} for name in CHALLENGE
}
_ABBREVIATIONS["PVC"] = _ABBREVIATIONS["VPB"] = _ABBREVIATIONS["PVC"] | {"164884008"}


def _codes(*names: str) -> set[str]:
    return {code for name in names for code in _ABBREVIATIONS.get(name, {name})}


#: PTB-XL's statements, as far as the Challenge's hospitals have a code for them.
STATEMENTS = {
    "SR": _codes("NSR"),
    "SBRAD": _codes("SB"),
    "STACH": _codes("STach"),
    "SARRH": _codes("SA"),
    "AFIB": _codes("AF"),
    "AFLT": _codes("AFL"),
    "SVTAC": _codes("426761007"),
    "PSVT": _codes("67198005"),
    "PACE": _codes("PR", "251268003", "251266004"),
    "BIGU": _codes("11157007", "251173003", "251168009"),
    "TRIGU": _codes("251180001"),
    "1AVB": _codes("IAVB"),
    "2AVB": _codes("195042002", "54016002", "426183003"),
    "3AVB": _codes("27885002"),
    "ILBBB": _codes("251120003"),
    "LAFB": _codes("LAnFB"),
    "LPFB": _codes("445211001"),
    "IVCD": _codes("NSIVCB"),
    "WPW": _codes("74390002", "195060002"),
    "LVH": _codes("164873001"),
    "VCLVH": _codes("55827005"),
    "RVH": _codes("89792004"),
    "LAO/LAE": _codes("67741000119109", "253352002", "446813000"),
    "RAO/RAE": _codes("446358003", "253339007"),
    "LVOLT": _codes("LQRSV"),
    "QWAVE": _codes("QAb"),
    "ABQRS": _codes("164951009"),
    "AMI": _codes("54329005"),
    "LNGQT": _codes("LQT"),
    "TAB_": _codes("TAb"),
    "INVT": _codes("TInv"),
    "NST_": _codes("428750005"),
    "STD_": _codes("429622005"),
    "STE_": _codes("164931005"),
    "ISCAN": _codes("426434006"),
    "ISCIN": _codes("425419005"),
    "ISCLA": _codes("425623009"),
} | {name: _ABBREVIATIONS[name] for name in ("CLBBB", "CRBBB", "IRBBB", "LPR", "PAC", "PVC")}


def _of(*statements: str) -> set[str]:
    return {code for name in statements for code in STATEMENTS[name]}


_ISCHEMIA = _of("ISCAN", "ISCIN", "ISCLA") | {"164861001", "413444003", "413844008"}
_ST_T = _of("TAB_", "INVT", "NST_", "STD_") | {"55930002", "164930006", "704997005"}
_BLOCKS = _of("CLBBB", "CRBBB", "IRBBB", "ILBBB", "LAFB", "LPFB", "IVCD", "WPW", "1AVB", "2AVB", "3AVB", "LPR")
# PTB-XL's classes of statements: the codes that belong to each, and those that leave it open.
_CLASSES = {
    "MI": (_of("AMI") | {"164865005", "164867002", "57054005"}, _of("QWAVE", "STE_") | _codes("PRWP")),
    "STTC": (_ST_T | _ISCHEMIA | _of("LNGQT"), _of("STE_")),
    "CD": (_BLOCKS | _codes("BBB", "233917008", "82226007"), _of("PACE") | _codes("LAD")),
    "HYP": (_of("LVH", "RVH", "LAO/LAE", "RAO/RAE") | {"266249003", "195126007"}, _of("VCLVH")),
    "ischemia": (_ISCHEMIA, _ST_T),
    "long_qt": (_of("LNGQT"), set[str]()),
}
_ABNORMAL = {code for codes, _ in _CLASSES.values() for code in codes}
_SINUS = _of("SR", "SBRAD", "STACH", "SARRH")
#: All the names that :func:`has_label` knows.
NAMES = tuple(dict.fromkeys([*CHALLENGE, *STATEMENTS, *_CLASSES, "NORM", "abnormal"]))


def codes_of(label: str) -> set[str]:
    """The codes of a statement or an abbreviation, or the code itself. A class of several statements has none."""
    if label.isdecimal():
        return {label}
    return STATEMENTS.get(label.removeprefix("scp_")) or _ABBREVIATIONS.get(label, set())


def has_label(label: str, found: AbstractSet[str]) -> float:
    """1 or 0 for a record with the ``found`` codes, or NaN if they leave it open.

    A record is normal if it has a sinus rhythm and nothing else. One with other findings that belong to none of the
    classes, such as fibrillation or an ectopic beat, is neither normal nor abnormal in shape.
    """
    if label in ("NORM", "abnormal"):
        is_normal = 0.0 if found & _ABNORMAL else 1.0 if found <= _SINUS else math.nan
        return is_normal if label == "NORM" else 1 - is_normal
    codes, doubtful = _CLASSES.get(label) or (codes_of(label), set())
    return 1.0 if found & codes else math.nan if found & doubtful else 0.0
