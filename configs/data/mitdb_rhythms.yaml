# MIT-BIH Arrhythmia for model.target=intervals, with labels such as AFIB.
defaults: [common, _self_]

_target_: ecgtorch.data.MitBihData
root: null  # by default $ECGTORCH_DATA/mitdb
classes: null  # other names, such as {AFIB: af, AFL: af}
