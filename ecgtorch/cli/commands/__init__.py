"""What each command does: read, compute, write. Private; the command line is the interface to it."""

import pandas as pd

__all__: list[str] = []

# Arrow, which pandas would keep text in, refuses the name of a file that is not valid UTF-8.
pd.set_option("mode.string_storage", "python")
