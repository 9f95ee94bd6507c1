"""The rhythms that are told apart, with their names."""

from typing import NamedTuple

#: What a network of rhythms labels. Pauses are found from the beats.
LABELS = ("vf", "vt", "af", "flutter", "svt", "block", "paced", "noise")
#: Their probabilities are given for frames of this many seconds.
FRAME_SECONDS = 0.32


class Names(NamedTuple):
    plain: str
    wfdb: str


#: The gravest comes first.
RHYTHMS = {
    "vf": Names("ventricular flutter or fibrillation", "VF"),
    "vt": Names("ventricular tachycardia", "VT"),
    "pause": Names("pause", "PAUSE"),
    "block": Names("AV block of the second or third degree", "AVB"),
    "af": Names("atrial fibrillation", "AFIB"),
    "flutter": Names("atrial flutter", "AFL"),
    "svt": Names("supraventricular tachycardia", "SVTA"),
    "paced": Names("pacing", "P"),
    "noise": Names("noise", "NOISE"),
}
VENTRICULAR = ("vf", "vt")
#: Those in which no P wave is followed by its own complex, as a rule.
WITHOUT_PR = (*VENTRICULAR, "block", "af", "flutter")
#: Those whose intervals are not the sinus node's.
NOT_SINUS = (*WITHOUT_PR, "svt", "paced")
#: Those that shift or hide the ST segment.
WITHOUT_ST = (*VENTRICULAR, "flutter", "paced")
#: Those in which beats go unseen, so that an interval across one gives no rate.
WITHOUT_RATE = ("vf", "noise")
