# Settings of every kind of data; not a choice of its own.
split: subject  # or beat, which puts the same heart on both sides
val_share: 0.15  # where the data prescribe no split
test_share: 0.15
seed: 0  # of the split alone
cache_dir: null
num_workers: 0
