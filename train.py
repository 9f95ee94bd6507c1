"""Train a model: the same as ``ecgtorch train``."""

import sys

from ecgtorch.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
