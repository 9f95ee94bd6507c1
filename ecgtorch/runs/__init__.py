"""Training from a Hydra config: a run's folder, resuming, folds and sweeps."""

import pandas as pd

# Arrow, which pandas would keep text in, refuses the name of a file that is not valid UTF-8.
pd.set_option("mode.string_storage", "python")
