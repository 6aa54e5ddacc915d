"""Pickles that name one entry point and a version, so that the classes behind them can move.

Every pickle since release 0.3.0 names ``qiskit_dpss.pickles.restore``, so that never moves. A class
is stored by its bare name. To rename one, or one of its fields, raise the version and convert the
older state in :func:`restore`. A new field needs only a default on its class.
"""

from __future__ import annotations

import copyreg
import sys
from typing import Any

from qiskit_dpss.gates.logical_and import ComputeAnd, UncomputeAnd

PICKLE_FORMAT = 3
#: The package's classes, by name.
CLASSES: dict[str, Any] = {}
#: The gates of which one instance serves all uses, by name.
_SINGLETONS = {gate.name: gate for gate in (ComputeAnd(), UncomputeAnd())}


def restore(version: int, name: str, *items: Any) -> Any:
    """Return a blank instance of a class, which pickle then gives its state."""
    if version > PICKLE_FORMAT or name not in CLASSES | _SINGLETONS:
        raise ValueError(
            f"This pickle of a {name} has format {version}, from a later release of qiskit_dpss; "
            "upgrade qiskit_dpss."
        )
    return _SINGLETONS.get(name) or CLASSES[name].__new__(CLASSES[name], *items)


def _reduce(value: Any) -> tuple[Any, ...]:
    items = value if isinstance(value, tuple) else ()
    return restore, (PICKLE_FORMAT, type(value).__name__, *items), value.__getstate__()


def install() -> None:
    """Route the pickles of the package's classes through :func:`restore`."""
    for name, module in list(sys.modules.items()):
        for kind in vars(module).values() if name.startswith("qiskit_dpss.") else ():
            if isinstance(kind, type) and kind.__module__ == name and Exception not in kind.__mro__:
                CLASSES[kind.__name__] = kind
                copyreg.pickle(kind, _reduce)
    for gate in _SINGLETONS.values():
        copyreg.pickle(type(gate), lambda gate: (restore, (PICKLE_FORMAT, gate.name)))
