"""The envelopes that a check has finished, saved as it goes, so that a broken check carries on."""

import contextlib
import dataclasses
import hashlib
import shutil
import warnings
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.storage import replacing
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.envelope import Envelope
from jaxbridge.sweep.checkpoints import fingerprint


class SavedEnvelopes:
    """A file for each, named after all the values and the code behind it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.warned = False
        # The files that this run has written, and those of an earlier run that it has read.
        self.written, self.resumed = set[Path](), set[Path]()

    def path_for(self, analysis: Analysis) -> Path:
        rules = analysis.situation.rules
        jobs = [fingerprint(each.job) for each in analysis.directions]
        factors = analysis.defect_factor(np.array(analysis.speeds)).tolist()
        # The limit decides where the speeds are refined.
        identity = repr((jobs, analysis.speeds, factors, rules.limit))
        return self.folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.npz"

    def load(self, path: Path) -> Envelope | None:
        try:
            with np.load(path) as stored:
                envelope = Envelope(**{name: each if each.ndim else each.item() for name, each in stored.items()})
        except Exception:  # It is absent, or its checksums show damage. Either way it is computed again.
            return None
        self.resumed |= {path} - self.written
        return envelope

    def save(self, path: Path, envelope: Envelope) -> None:
        self.written.add(path)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                np.savez(scratch, **dataclasses.asdict(envelope))
        except OSError as error:
            if not self.warned:
                message = f"Finished work cannot be saved in {self.folder} ({error.strerror}). The check goes on."
                warnings.warn(message, StudyWarning, stacklevel=2)
            self.warned = True

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            shutil.rmtree(self.folder)
