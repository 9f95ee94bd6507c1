"""Several processes: forked workers, and one claim for all those of a command, which the first makes for the others."""

import gc
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import timedelta
from functools import cache

import torch

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import valid_text

#: How long a process waits for the others, which may have far more to do.
PATIENCE = timedelta(days=7)
# As torchrun, Lightning, SLURM, LSF and MPI number their processes and machines.
_RANKS = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID", "JSM_NAMESPACE_RANK", "OMPI_COMM_WORLD_RANK", "PMI_RANK")
_rounds = itertools.count()


def _end_with_parent() -> None:
    """An orphan would hold the locks on its command's outputs for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def become_worker() -> None:
    """The first thing that a forked process does."""
    # Collecting the parent's garbage could free a CUDA tensor, which a forked process must not touch.
    gc.freeze()
    # The parent's threads did not come along, and Ctrl-C is for the parent to answer.
    torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def process_count() -> int:
    return int(os.environ.get("WORLD_SIZE", 1))


def is_first_trainer() -> bool:
    """Known before there is a Trainer to ask."""
    return all(os.environ.get(name, "0") == "0" for name in _RANKS)


@cache
def _store() -> torch.distributed.Store:
    store, _, _ = next(torch.distributed.rendezvous("env://", timeout=PATIENCE))
    return store


def _word_of_the_first(text: str) -> str:
    # torchrun keeps its store when it restarts the processes.
    key = f"ecgtorch/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}/{next(_rounds)}"
    store, rank = _store(), int(os.environ["RANK"])
    if rank == 0:
        store.set(key, valid_text(text))
        # The store may end with this process.
        store.wait([f"{key}/{other}" for other in range(1, process_count())])
        return text
    text = store.get(key).decode()
    store.set(f"{key}/{rank}", "read")
    return text


@contextmanager
def claimed_for_all(claim: AbstractContextManager[None], is_first: bool, can_meet: bool) -> Iterator[None]:
    """Only the first process enters ``claim``. If they ``can_meet``, the others wait for it and share its refusal."""
    with ExitStack() as stack:
        try:
            if is_first:
                stack.enter_context(claim)
        except (EcgError, OSError) as error:
            if can_meet:
                _word_of_the_first(str(error))
            raise
        refusal = _word_of_the_first("") if can_meet else ""
        if refusal:
            raise EcgError(refusal)
        yield


def claimed_for_trainers(claim: AbstractContextManager[None]) -> AbstractContextManager[None]:
    """Where Lightning starts the other processes, it does so only after the claim."""
    return claimed_for_all(claim, is_first_trainer(), torch.distributed.is_torchelastic_launched())
