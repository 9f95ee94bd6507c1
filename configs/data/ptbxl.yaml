defaults: [common, _self_]

_target_: ecgtorch.data.PtbXlData
root: null  # by default $ECGTORCH_DATA/ptb-xl
rate: 100
controls: ${model.controls}  # the cohort: all, or normal for the labelled against the purely normal records
