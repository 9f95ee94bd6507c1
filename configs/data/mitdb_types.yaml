# For experiment=beat_types. Each folder is by default its database's under $ECGTORCH_DATA.
_target_: ecgtorch.recipes.beat_types.beats.TypeData
root: null
qtdb: null
ptbxl: null
svdb: null
afdb: null
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 100000  # beats per epoch
num_workers: null
