"""What a channel's name says about its signal."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

from ecgtorch.io.leads import LIMB_LEADS, canonical_lead, is_standard


class Meaning(Enum):
    LEAD = "certainly an ECG"
    LIKELY = "an ECG, unless the samples say otherwise"
    UNKNOWN = "anything"
    OTHER = "certainly no ECG"


def _words(text: str) -> str:
    """A pattern for any of these words, with no letter on either side."""
    return rf"(?<![a-z])({'|'.join(text.split())})(?![a-z])"


_ECG = r"e[ck]g|ele[ck]tro[ck]ardio\w*|экг|心电|心電"
_PLAIN_ECG = re.compile(rf"({_ECG}|lead)[\s_-]*(signal|channel|ch)?[\s_-]*\d*( \(\d+\))?")
# Holter, monitor and EASI leads, and one chest electrode against another.
_SPECIAL_LEAD = re.compile(r"(mcl|cm|cc|cs|cb|ml|mv|mod\.?v)\d|mcl|a-?[is]|e-?s|v\d+(r|-v\d)?")
# These are also an accelerometer's axes, a unit, an index, and digital inputs.
_AXIS, _SHORT_LEAD = re.compile(r"[xyz]"), re.compile(r"[iv]|d[i1-4]")
# What monitors and toolkits derive from an ECG, or log about it.
_ABOUT_AN_ECG = re.compile(
    r"offset|status|quality|peak|marker|annot|imped|resp|time|flag|contact|onset|phase|index|counter|trigger|label|"
    + _words("hr hrv rr rri ibi bpm rate off leadoff imp edr sqi id seq qrs st qt beats? artifacts? artefacts? events?")
)
_ANOTHER_SIGNAL = re.compile(
    r"pleth|ppg|spo2|sao2|co2|eeg|emg|eog|pcg|phono|gsr|flow|press|puls|thora|abdo|snor|sound|audio|breath|nasal|resp|"
    r"oxygen|accel|gyro|magnet|temperat|"
    + _words("abp art bp nibp ibp pap cvp icp lap rap uap bvp eda scg bcg icg acc[xyz]? mag imu chin leg loc roc mic")
    + "|"
    + _words("temp thor")
)
_BOOKKEEPING = re.compile(
    r"batter|stimul|digital|packet|position|sequence|interval|unnamed|heartrate|"
    + _words("stim sync trig ttl nseq rssi idx light")
    + r"|^(n|no\.?|nr\.?|#|row|frame|samples?[\s_]*(#|no\.?|nr\.?|num(ber)?))$"
)
# The electrodes of the 10-20 system. A1 and A2 are left out, since converters call their inputs so.
_SCALP = r"(fp|af|f|fc|ft|t|tp|cp|p|po|o)(\d\d?|z)|cz"
_SCALP_CHANNEL = re.compile(rf"({_SCALP})([\s:_.-].*)?|c\d[\s:_-]+([am][12]|ref|le|avg|c\d|{_SCALP})")
_CHEST_OR_SCALP = re.compile(r"c[1-6]\.*")
_SLEEP_ELECTRODES = {"c3", "c4"}
_MANY_LEADS = 6


def _folded(name: str) -> str:
    """In lower case, with the words of ``ecgRate`` apart."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).strip().lower()


def says_ecg(name: str) -> bool:
    """Whether the word is in it, for the ECG itself and not for something that is derived from it."""
    return bool(re.search(_ECG, _folded(name))) and not _ABOUT_AN_ECG.search(_folded(name))


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> Meaning:
    """Of a name on its own."""
    text = _folded(name)
    if name.strip() != "I" and (_AXIS.fullmatch(text) or _SHORT_LEAD.fullmatch(text)):
        return Meaning.LIKELY
    if is_standard(name) or _SPECIAL_LEAD.fullmatch(text):
        return Meaning.LEAD
    if says_ecg(name) or _PLAIN_ECG.fullmatch(text):
        return Meaning.LEAD if _PLAIN_ECG.fullmatch(text) else Meaning.LIKELY
    # WFDB's noise records hold what ECG electrodes picked up, and are read for that.
    if re.fullmatch(r"noise\d", text):
        return Meaning.LEAD
    is_other = any(pattern.search(text) for pattern in (_ABOUT_AN_ECG, _ANOTHER_SIGNAL, _BOOKKEEPING))
    return Meaning.OTHER if is_other or _SCALP_CHANNEL.fullmatch(text) else Meaning.UNKNOWN


def names_another_signal(text: str) -> bool:
    """Whether any text, such as the key of a setting, speaks of a signal that is not the ECG."""
    return bool(_ANOTHER_SIGNAL.search(_folded(text))) and not re.search(_ECG, _folded(text))


def names_an_ecg(name: str) -> bool:
    return meaning_of(name) in (Meaning.LEAD, Meaning.LIKELY)


def _are_on_the_scalp(names: Sequence[str]) -> bool:
    """Whether the channels called C1 to C6 are those of an EEG."""
    texts = [_folded(name) for name in names]
    electrodes = {text for text in texts if _CHEST_OR_SCALP.fullmatch(text)}
    has_limbs = any(canonical_lead(name) in LIMB_LEADS for name in names)
    if any(_SCALP_CHANNEL.fullmatch(text) or "eeg" in text or "eog" in text for text in texts):
        return not (has_limbs and len(electrodes) == _MANY_LEADS)
    return electrodes <= _SLEEP_ELECTRODES and not has_limbs


def meanings_of(names: Sequence[str]) -> list[Meaning]:
    """Of the names in one file, where each helps to read the others."""
    texts = [_folded(name) for name in names]
    meanings = [meaning_of(name) for name in names]
    if _are_on_the_scalp(names):
        meanings = [Meaning.OTHER if _CHEST_OR_SCALP.fullmatch(x) else m for x, m in zip(texts, meanings, strict=True)]
    leads = sum(m is Meaning.LEAD and not _PLAIN_ECG.fullmatch(x) for x, m in zip(texts, meanings, strict=True))
    for place, text in enumerate(texts):
        if (leads and _SHORT_LEAD.fullmatch(text)) or (leads >= _MANY_LEADS and _AXIS.fullmatch(text)):
            meanings[place] = Meaning.LEAD
    return meanings
