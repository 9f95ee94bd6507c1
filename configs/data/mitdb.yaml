# For experiment=detector. Each folder is by default its database's under $ECGTORCH_DATA.
_target_: ecgtorch.recipes.detector.strips.BeatData
root: null
ludb: null
ptbxl: null
nstdb: null
qtdb: null
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 16000  # per epoch
num_workers: null
