# All the public databases under one folder, without labels and without PTB-XL's folds 9 and 10.
defaults: [common, _self_]

_target_: ecgtorch.recipes.encoder.recordings.PublicRecordings
root: null  # by default $ECGTORCH_DATA
val_share: 0.01
test_share: 0.0
