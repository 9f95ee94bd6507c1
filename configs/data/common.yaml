# Settings of every kind of data; not a choice of its own.
split: subject  # or beat, which puts the same heart on both sides
val_share: 0.15  # where the data prescribe no split
test_share: 0.15
seed: 0  # of the split alone
folds: null  # such as 5, for a cross-validation by subject
fold: null  # one of them alone, from 0
label_share: 1.0  # of the training subjects, to see how many labels a model needs
balanced: false  # draw every class equally often
cache_dir: null
num_workers: null  # up to four on a GPU, and none on the CPU
