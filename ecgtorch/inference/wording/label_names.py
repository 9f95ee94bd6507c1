"""The labels of the public databases in plain words, as they would stand in a sentence."""

from collections.abc import Sequence

from ecgtorch.english import capitalised

_REGIONS = {
    "AL": "anterolateral",
    "AN": "anterior",
    "AS": "anteroseptal",
    "IL": "inferolateral",
    "IN": "inferior",
    "LA": "lateral",
}
_PTB_XL = {
    "NORM": "a normal ECG",
    "MI": "a myocardial infarction",
    "STTC": "changes of the ST segment or T wave",
    "CD": "a conduction disturbance",
    "HYP": "hypertrophy of a heart chamber",
    "abnormal": "an abnormal ECG",
    "ischemia": "ischemia",
    "long_qt": "a long QT interval",
    "AMI": "an anterior infarction",
    "ASMI": "an anteroseptal infarction",
    "ALMI": "an anterolateral infarction",
    "LMI": "a lateral infarction",
    "IMI": "an inferior infarction",
    "ILMI": "an inferolateral infarction",
    "IPMI": "an inferoposterior infarction",
    "IPLMI": "an inferoposterolateral infarction",
    "PMI": "a posterior infarction",
    **{f"INJ{code}": f"subendocardial injury in the {_REGIONS[code]} leads" for code in _REGIONS if code != "AN"},
    **{f"ISC{code}": f"ischemia in the {region} leads" for code, region in _REGIONS.items()},
    "ISC_": "ischemia in no particular region",
    "NDT": "T-wave changes that point to no diagnosis",
    "NST_": "unspecific ST changes",
    "DIG": "an effect of digitalis",
    "LNGQT": "a long QT interval",
    "ANEUR": "ST-T changes like those of a ventricular aneurysm",
    "EL": "an effect of electrolytes or a drug",
    "LVH": "left ventricular hypertrophy",
    "RVH": "right ventricular hypertrophy",
    "SEHYP": "septal hypertrophy",
    "LAO/LAE": "an overloaded or enlarged left atrium",
    "RAO/RAE": "an overloaded or enlarged right atrium",
    "LAFB": "a left anterior fascicular block",
    "LPFB": "a left posterior fascicular block",
    "CLBBB": "a complete left bundle branch block",
    "ILBBB": "an incomplete left bundle branch block",
    "CRBBB": "a complete right bundle branch block",
    "IRBBB": "an incomplete right bundle branch block",
    "IVCD": "unspecific slow conduction in the ventricles",
    "1AVB": "a first-degree AV block",
    "2AVB": "a second-degree AV block",
    "3AVB": "a third-degree AV block",
    "WPW": "Wolff-Parkinson-White pre-excitation",
    "ABQRS": "an abnormal QRS complex",
    "QWAVE": "Q waves",
    "VCLVH": "the voltages of left ventricular hypertrophy",
    "HVOLT": "a high QRS voltage",
    "LVOLT": "a low QRS voltage",
    "LPR": "a long PR interval",
    "STD_": "unspecific ST depression",
    "STE_": "unspecific ST elevation",
    "LOWT": "flat T waves",
    "INVT": "inverted T waves",
    "NT_": "unspecific T-wave changes",
    "TAB_": "abnormal T waves",
    "PVC": "a premature ventricular beat",
    "PAC": "a premature atrial beat",
    "PRC(S)": "premature beats of any origin",
    "BIGU": "bigeminy",
    "TRIGU": "trigeminy",
    "SR": "a sinus rhythm",
    "SBRAD": "sinus bradycardia",
    "STACH": "sinus tachycardia",
    "SARRH": "sinus arrhythmia",
    "AFIB": "atrial fibrillation",
    "AFLT": "atrial flutter",
    "SVARR": "a supraventricular arrhythmia",
    "SVTAC": "supraventricular tachycardia",
    "PSVT": "paroxysmal supraventricular tachycardia",
    "PACE": "a paced rhythm",
}
_CHALLENGE_2017 = {
    "normal": "a normal rhythm",
    "af": "atrial fibrillation",
    "other": "an abnormal rhythm other than atrial fibrillation",
    "noisy": "too much noise to tell the rhythm",
}


def _names_in(data: str | None) -> dict[str, str]:
    if data == "PTB-XL":
        return _PTB_XL
    return _CHALLENGE_2017 if str(data).startswith("cinc2017") else {}


def plain_names(labels: Sequence[str], data: str | None) -> dict[str, str]:
    """A phrase for each label. An unknown label stands for itself: on other ``data`` its letters may mean anything."""
    known = _names_in(data)
    return {label: known.get(label.removeprefix("scp_"), label) for label in labels}


def plain_titles(labels: Sequence[str], data: str | None) -> dict[str, str]:
    """The :func:`plain_names` as they would stand in a table."""
    titles = {code: capitalised(name.removeprefix("a ").removeprefix("an ")) for code, name in _names_in(data).items()}
    return {label: titles.get(label.removeprefix("scp_"), label) for label in labels}
