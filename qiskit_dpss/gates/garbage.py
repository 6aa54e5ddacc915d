"""Freeing the circuits that are no longer used, which Python's own collector is too slow to do.

Every ``QuantumCircuit`` refers to itself, so only the cycle collector frees it. That runs by the
count of objects, whatever their size. And it cannot see a circuit's gates, so each run frees only
one level of nested definitions.
"""

from __future__ import annotations

import gc

_GATE_BYTES = 400  # with its record
_MAX_BYTES = 2**27  # so much takes seconds to build, and a run of the collector a tenth of one
_MAX_DEPTH = 64  # of nested definitions

_built_bytes = 0


def note_built(*, gates: int = 0, matrix_bytes: int = 0) -> None:
    """Count what is put into circuits, and free the unused ones each time that it is much."""
    global _built_bytes
    _built_bytes += _GATE_BYTES * gates + matrix_bytes
    if _built_bytes >= _MAX_BYTES and gc.isenabled():
        _built_bytes = 0
        for _ in range(_MAX_DEPTH):
            if not gc.collect():
                break
