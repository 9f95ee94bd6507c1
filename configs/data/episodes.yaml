# For experiment=ischemia_monitor: any folder of WFDB records with marked ST episodes.
_target_: ecgtorch.recipes.ischemia_monitor.pairs.PairData
database: own
root: null
annotations: atr  # the suffix of the annotation files
first_signal: 0  # the number by which they name the first lead
windows: false  # the Long-Term ST windows: true for those under $ECGTORCH_DATA, or their file
ptbxl: null  # its folder, by default under $ECGTORCH_DATA; or false
simulated: 0.5  # the share of the pairs that is simulated
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 32000  # pairs per epoch
num_workers: null
