# PhysioNet Challenge 2017: hand-held recordings of lead I, with their rhythm in REFERENCE.csv.
defaults: [common, _self_]

_target_: ecgtorch.data.FolderData
root: ${oc.env:ECGTORCH_DATA,data}/cinc2017
table: REFERENCE.csv
classes: {N: normal, A: af, O: other, "~": noisy}
