defaults: [common, _self_]

_target_: ecgtorch.data.PtbXlData
root: null  # by default $ECGTORCH_DATA/ptb-xl
rate: 100
controls: null  # normal or all; by default normal for one label
