"""PTB-XL's statements by what they mean, and not by when its coders wrote them down.

The coders left out a form statement where a diagnosis implied it, and called most slow sinus rhythms ``SR``. A network
that learns this tells another hospital that a plainly abnormal T wave is none. Here a record also has a statement if
another implies it or a measurement shows it, and it is unknown where neither settles the matter. The limits are the
usual clinical ones, as ``WaveShapes`` measures them at 100 Hz.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS

#: For each statement, the records that have it and those that may have it. Those that list it always do or may.
Verdicts = dict[str, tuple[pd.Series, pd.Series]]

_ISCHEMIA = ["ISC_", "ISCAL", "ISCAN", "ISCAS", "ISCIL", "ISCIN", "ISCLA"]
_INJURY = ["INJAL", "INJAS", "INJIL", "INJIN", "INJLA"]
_INFARCTIONS = ["AMI", "ASMI", "ALMI", "LMI", "IMI", "ILMI", "IPMI", "IPLMI", "PMI"]
_T_FORMS = ["TAB_", "NDT", "NT_", "LOWT", "INVT"]
_SINUS = ["SR", "SBRAD", "STACH", "SARRH"]
_NOT_SINUS = ["AFIB", "AFLT", "SVTAC", "PSVT", "PACE", "3AVB"]
_ECTOPY = ["PAC", "PVC", "PRC(S)", "BIGU", "TRIGU"]
# These change every wave, so no reader reports a voltage or an ST-T change beside them.
_ABNORMAL_ACTIVATION = ["CLBBB", "PACE", "WPW"]
_BLOCKS = ["CRBBB", "ILBBB", *_ABNORMAL_ACTIVATION]
# The leads in which a normal T wave is upright and no ST segment is depressed, and those where it is also tall.
_UPRIGHT = ["I", "II", "aVF", "V3", "V4", "V5", "V6"]
_LATERAL = ["I", "II", "V4", "V5", "V6"]
# The leads in which a wide Q wave is abnormal.
_WITHOUT_Q = ["I", "II", "aVF", "V2", "V3", "V4", "V5", "V6"]
# In mV: how much higher the ST segment normally lies in the right chest leads.
_NORMAL_ELEVATION = pd.Series({"V1": 0.06, "V2": 0.07, "V3": 0.06, "V4": 0.02})
# How the reports, in German, English or Swedish, speak of what their codes often leave out.
_WORDS = {
    "AFLT": "flatter|flutter|fladder",
    "SVTAC": "supraventrikul..?re tachy|supraventricular tachy|atrial tachy|vorhoftachy",
    "STE_": "st-hebung|st elev|segments are elev|early repol|st-h.jning",
}
# In beats a minute: the bounds of a normal rate, and how far a measured one may be off.
_SLOW, _FAST, _RATE_ERROR = 60, 100, 0.7


def _in_two_leads(table: pd.DataFrame) -> pd.Series:
    """The value that two leads reach, since one alone may be an artefact or a variant."""
    return pd.Series(np.sort(table.fillna(-np.inf).to_numpy(), 1)[:, -2], table.index).replace(-np.inf, np.nan)


class _Evidence:
    def __init__(
        self, listed: pd.DataFrame, reports: pd.Series, per_lead: Mapping[str, pd.DataFrame], overall: pd.DataFrame
    ) -> None:
        self.listed, self.per_lead, self.overall = listed, per_lead, overall
        self.mentions = {code: reports.str.contains(words, case=False) for code, words in _WORDS.items()}
        self.is_readable = ~self.has(*_ABNORMAL_ACTIVATION)

    def has(self, *codes: str) -> pd.Series:
        return self.listed[list(codes)].any(axis=1)

    def measured(self, values: pd.Series, doubtful: float, certain: float) -> tuple[pd.Series, pd.Series]:
        return self.is_readable & (values >= certain), self.is_readable & ~(values < doubtful)

    def rhythms(self) -> Verdicts:
        has, rate = self.has, 60 / self.overall["mean_rr"]
        is_sinus = has(*_SINUS) & ~has(*_NOT_SINUS)
        may_be_sinus = has(*_SINUS) | ~has(*_NOT_SINUS)

        def at_rates(low: float, high: float) -> tuple[pd.Series, pd.Series]:
            is_outside = (rate < low - _RATE_ERROR) | (rate > high + _RATE_ERROR)
            return is_sinus & rate.between(low + _RATE_ERROR, high - _RATE_ERROR), may_be_sinus & ~is_outside

        never, (is_normal, may_be_normal) = has(), at_rates(_SLOW, _FAST)
        is_uneven = may_be_sinus & ~has(*_ECTOPY) & (self.overall["largest_rr_change"] > 0.16)
        is_unspecified = has("PRC(S)", "BIGU", "TRIGU") & ~has("PAC", "PVC")
        return {
            "SR": (is_normal & ~has("SARRH"), may_be_normal),
            "SBRAD": at_rates(0, _SLOW),
            "STACH": at_rates(_FAST, np.inf),
            "SARRH": (never, is_uneven),
            "AFLT": (never, self.mentions["AFLT"]),
            "SVTAC": (has("PSVT"), self.mentions["SVTAC"]),
            "PSVT": (never, has("SVTAC")),
            "PRC(S)": (has(*_ECTOPY), has("SVARR")),
            "PAC": (never, is_unspecified | has("SVARR")),
            "PVC": (never, is_unspecified),
        }

    def intervals(self) -> Verdicts:
        has, times = self.has, self.overall
        has_pr = (times["p_share"] > 0.7) & has(*_SINUS) & ~has(*_NOT_SINUS, "2AVB")
        long_pr = has("1AVB", "LPR") | (has_pr & (times["pr"] >= 0.215)), has_pr & (times["pr"] > 0.2)
        is_narrow = ~has(*_BLOCKS)
        # Bazett's formula makes too much of a fast heart's QT, and nobody corrects that of an irregular one.
        has_qtc = is_narrow & has(*_SINUS) & (times["rr"] > 60 / _FAST)
        return {
            "1AVB": long_pr,
            "LPR": long_pr,
            "LNGQT": (has_qtc & (times["qtc"] >= 0.5), has_qtc & (times["qtc"] > 0.47)),
            "IVCD": (is_narrow & (times["qrs"] >= 0.13), is_narrow & (times["qrs"] > 0.115)),
        }

    def complexes(self) -> Verdicts:
        has, r, s = self.has, self.per_lead["r"], self.per_lead["s"]
        lateral, size = r[["V5", "V6"]].max(axis=1), r + s
        # Sokolow and Lyon's two limits, and those of a low voltage in the limb leads and in the chest leads.
        is_high, may_be_high = self.measured(((s["V1"] + lateral) / 3.5).combine(lateral / 2.5, max), 0.85, 1.0)
        limbs, chest = (size[list(leads)].max(axis=1) for leads in (LIMB_LEADS, CHEST_LEADS))
        has_q, may_have_q = self.measured(_in_two_leads(self.per_lead["q_time"][_WITHOUT_Q]), 0.03, 0.04)
        is_infarct = has(*_INFARCTIONS)
        is_high |= has("VCLVH")
        has_p, terminal_p = has(*_SINUS) & (self.overall["p_share"] > 0.7), -self.per_lead["p_end"]["V1"]
        return {
            "VCLVH": (is_high, may_be_high | has("LVH", "HVOLT")),
            "HVOLT": (is_high, may_be_high | has("LVH")),
            "LVH": (has(), is_high & ~has("NORM")),
            "LVOLT": self.measured(-(limbs / 0.5).combine(chest / 1.0, min), -1.1, -0.95),
            "QWAVE": (has_q & is_infarct, may_have_q | is_infarct),
            "ABQRS": (has(*_BLOCKS, "QWAVE") | (has_q & is_infarct), is_infarct | has("IVCD", "IRBBB", "LAFB", "LPFB")),
            "LAO/LAE": (has_p & (terminal_p >= 0.075), has_p & (terminal_p > 0.05)),
        }

    def repolarisation(self) -> Verdicts:
        has, t, st = self.has, self.per_lead["t"], self.per_lead["st"]
        is_inverted, may_be_inverted = self.measured(_in_two_leads(-t[_UPRIGHT]), 0.02, 0.08)
        is_flat, may_be_flat = self.measured(_in_two_leads(-self.per_lead["t_share"][_LATERAL]), -0.05, -0.02)
        is_depressed, may_be_depressed = self.measured(_in_two_leads(-st[_UPRIGHT]), 0.035, 0.07)
        height = ((st + self.per_lead["j"]) / 2).drop(columns="aVR").sub(_NORMAL_ELEVATION, fill_value=0)
        is_elevated, may_be_elevated = self.measured(_in_two_leads(height), 0.07, 0.12)
        is_reported = self.mentions["STE_"] | has("ANEUR")
        has_t_change, may_have_st_change = has(*_T_FORMS, *_ISCHEMIA), has(*_ISCHEMIA, *_INJURY, "DIG", "NST_")
        return {
            "TAB_": (has_t_change | is_inverted | is_flat, may_be_flat | may_have_st_change | has("EL", "ANEUR")),
            "NT_": (has("NDT"), has(*_T_FORMS)),
            "INVT": (is_inverted, may_be_inverted),
            "LOWT": (is_flat & ~may_be_inverted, may_be_flat & ~is_inverted),
            "STD_": (is_depressed | (may_be_depressed & may_have_st_change), may_be_depressed | has(*_INJURY)),
            "NST_": (has("STD_") & ~has(*_ISCHEMIA, *_INJURY), may_be_depressed | may_have_st_change | has("STD_")),
            "STE_": (is_elevated | (may_be_elevated & is_reported), may_be_elevated | is_reported),
        }


def by_meaning(
    listed: pd.DataFrame, reports: pd.Series, per_lead: Mapping[str, pd.DataFrame], overall: pd.DataFrame
) -> pd.DataFrame:
    """Return 1, 0 or NaN for each record and statement.

    Args:
        listed: Whether each record lists each of the 71 statements.
        reports: The text of each record's report.
        per_lead: The measurements of ``WaveShapes``, each with a column per lead. They are NaN where none was made.
        overall: Its other measurements, a column each.
    """
    evidence, labels = _Evidence(listed, reports, per_lead, overall), listed.astype(float)
    verdicts = evidence.rhythms() | evidence.intervals() | evidence.complexes() | evidence.repolarisation()
    for code, (is_certain, is_possible) in verdicts.items():
        # A rate can be counted, so it overrules the coder. Of all else, the coder may have seen more than is measured.
        stands = listed[code] & (code not in ("SR", "SBRAD", "STACH"))
        labels[code] = np.where(is_certain | stands, 1.0, np.where(is_possible, np.nan, 0.0))
    return labels
