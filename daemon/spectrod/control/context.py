"""What the instruments of a node share."""

from dataclasses import dataclass, field

from spectrod.core.errors import Refusal
from spectrod.core.fields import Model
from spectrod.evaluate.settings import ColorSettings
from spectrod.store.queries import Queries
from spectrod.store.store import Store

from .batches import Batches
from .events import Events
from .hub import Hub
from .standards import Standards


class Coverage(Model):
    """The products for which lab checks vouch, on one unit and under one profile. It is stored."""

    fingerprint: str
    profile: str | None
    standards: dict[str, int]
    """The version of each."""


@dataclass
class Context:
    node: str
    store: Store
    history: Queries
    hub: Hub
    events: Events
    standards: Standards
    color: ColorSettings
    store_fault: Refusal | None = None
    """Why nothing can be committed: the store refuses, or a write has stalled."""
    lab_coverage: dict[str, Coverage] = field(default_factory=dict)
    """By instrument."""
    batches: Batches = field(default_factory=Batches)
