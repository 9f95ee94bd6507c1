# For experiment=ischemia_monitor: any folder of WFDB records with marked ST episodes.
_target_: ecgtorch.recipes.ischemia_monitor.pairs.PairData
database: own
root: null
annotations: atr  # the suffix of the annotation files
first_signal: 0  # the number by which they name the first lead
stretches: false  # of the Long-Term ST Database: true for those under $ECGTORCH_DATA, or their folder
windows: false  # likewise its windows, or their file; they are only scored
ptbxl: null  # its folder, by default under $ECGTORCH_DATA; or false
simulated: 0.4  # the share of the examples that is simulated
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 4200  # examples per epoch
num_workers: null
