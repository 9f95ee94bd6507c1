# MIT-BIH Arrhythmia for model.target=beats: DS1 trains and validates, and DS2 tests.
defaults: [common, _self_]

_target_: ecgtorch.data.MitBihData
root: null  # by default $ECGTORCH_DATA/mitdb
classes: null  # other names, such as {L: N, R: N}
