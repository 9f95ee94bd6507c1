defaults: [common, _self_]

_target_: ecgtorch.data.PtbXlData
root: null  # by default $ECGTORCH_DATA/ptb-xl
rate: 100
measurements: ${oc.select:model.measurements,false}  # auxiliary labels of the intervals, from the delineator
controls: ${model.controls}  # the cohort: all, or normal for the labelled against the purely normal records
