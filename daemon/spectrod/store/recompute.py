"""Stored measurements made again from their raw readings. The store is only read."""

import functools
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any, Literal, NamedTuple

import numpy as np

from spectrod.core.codes import Flag
from spectrod.core.errors import Refusal
from spectrod.core.fields import Json
from spectrod.evaluate.modes import make_pipeline
from spectrod.evaluate.pipeline import Pipeline
from spectrod.evaluate.recipe import Recipe
from spectrod_calibration import Profile

from .history import Database, Stored

Correction = Profile | Literal["own"] | None
"""The profile to apply: each measurement's own, another, or none."""

_BATCH = 500
# Left out of what is handed back to the pipeline, so that none can be copied in place of made.
_COMPUTED = {"spectrum", "color", "light", "srgb", "indices", "quality"}
_COMPUTED |= {"uncertainty", "calibration", "method", "source"}


class Rebuilt(NamedTuple):
    original: Json
    measurement: Json

    def differences(self) -> list[str]:
        """The original's fields that came out otherwise. A later release may add others."""
        if self.original == self.measurement:
            return []
        return list(_differences(self.original, self.measurement, ""))

    def marked(self) -> Json:
        """Never to be mistaken for the original, whose id it keeps."""
        quality = self.original["quality"] or {}
        return {
            **self.measurement,
            "flags": [*self.measurement["flags"], Flag.RECOMPUTED],
            "original": {
                "calibration": self.original["calibration"],
                "verdict": quality.get("verdict"),
                "delta_e": quality.get("delta_e"),
            },
        }


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from _differences(value, new.get(key), f"{path}.{key}" if path else key)
    elif old != new:
        yield path


def record(db: Database, id_: str, kind: str) -> str | None:
    row = db.execute("SELECT body FROM record WHERE id = ? AND kind = ?", (id_, kind)).fetchone()
    return row[0] if row else None


def active_profile(db: Database, instrument: str) -> str | None:
    row = db.execute(
        "SELECT json_extract(value, '$.profiles[#-1].id') FROM state "
        "WHERE scope = 'instrument' AND key = ?",
        (instrument,),
    ).fetchone()
    return row[0] if row else None


def rebuild(db: Database, stored: Iterable[Stored], profile: Correction) -> Iterator[Rebuilt]:
    """In the order given, under the calibration, standard and settings that each one had."""
    pipeline_of = functools.lru_cache(maxsize=256)(lambda id_: _pipeline(db, id_, profile))
    for recipe, run in groupby(stored, lambda found: found.recipe):
        while batch := list(islice(run, _BATCH)):
            try:
                yield from _rebuild_batch(pipeline_of(recipe), batch)
            except ValueError as error:
                message = f"measurement {batch[0].payload['id']}: {error}"
                raise Refusal(getattr(error, "code", "bad_setup"), message) from None


def _pipeline(db: Database, id_: str, profile: Correction) -> Pipeline:
    body = record(db, id_, "recipe")
    if body is None:
        raise Refusal("store_corrupt", f"the store has lost the record {id_}; restore a backup")
    recipe = Recipe.model_validate_json(body)
    own = Profile.from_json(recipe.profile) if recipe.profile else None
    if not isinstance(profile, str) and profile != own:
        # A hitch makes up for what its own profile left over, and holds under no other.
        recipe = recipe.model_copy(update={"profile": profile and profile.to_json(), "hitch": None})
    return make_pipeline(recipe)


def _rebuild_batch(pipeline: Pipeline, batch: list[Stored]) -> Iterator[Rebuilt]:
    raw = np.array([pipeline.recipe.unpack(found.raw) for found in batch])
    heads: list[Any] = [
        {k: v for k, v in found.payload.items() if k not in _COMPUTED} for found in batch
    ]
    bodies = pipeline.run(raw, heads).results.bodies()
    return map(Rebuilt, (found.payload for found in batch), bodies)
