defaults: [common, _self_]

_target_: ecgtorch.data.PtbDiagnosticData
root: null  # by default $ECGTORCH_DATA/ptbdb
