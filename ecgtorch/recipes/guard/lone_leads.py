"""Hand-held recordings and single leads of PTB-XL, for the network that tells noise in a lone lead."""

from dataclasses import replace
from itertools import cycle
from typing import Any

from ecgtorch.data.databases.files import FileEntries
from ecgtorch.data.databases.folder import FolderData
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.recipes.ptbxl_records import training_table

# Lone leads are mostly I or II, so each subject gives those. Some give one of the others too.
_LEADS = [("I", "II", other) for other in ("III", "aVF", "V1", "V5")] + [("I", "II")] * 6


class LoneLeadData(FolderData):
    """A folder's records, and single leads of PTB-XL's training subjects, none of which counts as ``noisy``.

    Without those, a network takes the small or odd beats of a sick heart for noise.

    Args:
        ptbxl: Its folder; by default ``ptb-xl`` under ``ECGTORCH_DATA``.
        **options: The keywords of :class:`FolderData`.
    """

    def __init__(self, ptbxl: PathLike | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.ptbxl = ptbxl
        self.description = f"{self.description} and single leads of PTB-XL"

    def list_entries(self) -> list[Entry]:
        if self.labels != ["noisy"] or self.target != "binary":
            raise EcgError("these data need model.target=binary and model.labels=[noisy]")
        table = training_table(self.ptbxl).drop_duplicates("subject")
        at_rest = [
            replace(FileEntries(leads=[lead])(path, subject, [0.0]), name=f"{path}, lead {lead}")
            for path, subject, leads in zip(table["record"], table["subject"], cycle(_LEADS))
            for lead in leads
        ]
        return super().list_entries() + at_rest
