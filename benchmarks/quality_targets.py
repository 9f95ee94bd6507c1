"""Train the networks of ``plain_networks.py`` on real records, each by a config alone, and print their figures.

quality_targets.py [NAME]... runs only those. The runs go into ``results/targets``, where they resume.
"""

import sys
from functools import partial

from common import run, succeeds

INTERVALS = "experiment=custom model.target=intervals model.preprocessing.leads=[II]"
BEATS = (
    "experiment=custom model.target=beats model.labels=[N,S,V] data=mitdb_beats data.folds=3 model.batch_size=256 "
    "model.network._target_=plain_networks.BeatNet model.preprocessing.leads=[II] trainer.max_epochs=4 callbacks=none"
)
DISTANCE = "experiment=custom_distance model.network._target_=plain_networks.Encoder data=ptbxl trainer.max_epochs=5"
RUNS = {
    "waves": f"{INTERVALS} model.network._target_=plain_networks.UNet data=ludb_waves data.each_lead=true "
    "data.test_share=0.3 model.preprocessing.fs=250 model.preprocessing.window=4 model.batch_size=32 "
    "model.task.lr=0.01 trainer.max_epochs=10",
    "af": f"{INTERVALS} model.network._target_=plain_networks.RhythmNet data=mitdb_rhythms model.labels=[AFIB] "
    "data.folds=3 model.preprocessing.window=30 +model.preprocessing.tracks=true trainer.max_epochs=10 "
    "callbacks=none model.batch_size=32",
    "beats": BEATS,
    "beats_rr": f"{BEATS} model.covariates=[rr_before_share,rr_after_share]",
    "labels": f"{DISTANCE} model.labels=[NORM,MI,STTC,CD,HYP]",
    "subjects": f"{DISTANCE} model.target=subjects model.distance.matcher=css model.task.augment.fs=100",
}


def train(name: str) -> None:
    succeeds("train", *RUNS[name].split(), f"output_dir=results/targets/{name}", "trainer.enable_progress_bar=false")


if __name__ == "__main__":
    run(*(partial(train, name) for name in sys.argv[1:] or RUNS))
