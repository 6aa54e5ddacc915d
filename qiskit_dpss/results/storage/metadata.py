"""A decoder as plain JSON values, which travel in a circuit's metadata."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from qiskit_dpss import checks
from qiskit_dpss.results.energy_map import QUANTITIES, EnergyRule
from qiskit_dpss.results.storage import json_values
from qiskit_dpss.results.storage.json_values import MAX_OUTCOMES, flag, number
from qiskit_dpss.windows.confidence import ErrorDistribution

#: The version of the stamp. That of release 0.1.0 has no number, and counts as 1.
METADATA_FORMAT = 2
#: For an old version, what supplies the fields that it left out, given the width of the outcome.
UPGRADES: dict[int, Callable[[Mapping[str, Any], int], dict[str, Any]]] = {}

_PLAIN = (
    *("dimension", "num_outcomes", "ideal_half_width", "confidence", "half_width"),
    *("num_queries", "post_selected"),
)
_OPTIONAL = ("offset", "offset_expression", "drawn_offsets", "shots", "parameters")


def write(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stamp of a decoder with these fields."""
    stamp = {"format": METADATA_FORMAT} | {key: fields[key] for key in _PLAIN}
    stamp["window"] = [tensor.tolist() for tensor in fields["distribution"].state.tensors]
    stamp["leak"] = fields["distribution"].leak
    if fields["coherent"]:
        stamp["coherent"] = True
    for key in _OPTIONAL:
        if (value := fields[key]) not in (None, ()):
            stamp[key] = list(value) if isinstance(value, tuple) else value
    if fields["energy"] is not None:
        rule = asdict(fields["energy"])
        stamp |= {f"energy_{key}": value for key, value in (rule.pop("map") | rule).items()}
    return stamp


def read(stamp: Any) -> dict[str, Any]:
    """Return the fields that a stamp holds. One of release 0.1.0 holds only the first six."""
    with _reading():
        if not isinstance(stamp, Mapping):
            raise TypeError(f"it is a {type(stamp).__name__}")
        version = checks.integer("format", stamp.get("format", 1), 1)
    if version > METADATA_FORMAT:
        raise ValueError(
            f"The result has a stamp of format {version}, from a later release of qiskit_dpss. "
            f"This one reads formats up to {METADATA_FORMAT}; upgrade qiskit_dpss."
        )
    with _reading():
        fields = {
            "dimension": checks.integer("dimension", stamp["dimension"], 1, MAX_OUTCOMES),
            "num_outcomes": checks.integer("num_outcomes", stamp["num_outcomes"], 2, MAX_OUTCOMES),
            "ideal_half_width": number(stamp, "ideal_half_width", 1e-30, math.pi),
            "confidence": number(stamp, "confidence", 0, 1 - 1e-15),
            "half_width": number(stamp, "half_width", 1e-30, math.pi),
            "offset": number(stamp, "offset") if "offset" in stamp else None,
        }
        if version == 1:
            for key in ("energy_constant", "energy_scale", "energy_centre"):
                if "energy_scale" in stamp:
                    number(stamp, key)
            return fields
        return fields | _since_format_2(stamp)


def _reading() -> contextlib.AbstractContextManager[None]:
    return json_values.reading(
        "The stamp in the result's metadata",
        "pass the result's counts to the decode of the circuit or experiment that was run",
    )


def _since_format_2(stamp: Mapping[str, Any]) -> dict[str, Any]:
    fields = {
        "num_queries": checks.integer("num_queries", stamp["num_queries"], 0),
        "post_selected": flag(stamp, "post_selected"),
        "coherent": "coherent" in stamp and flag(stamp, "coherent"),
        "distribution": ErrorDistribution(json_values.window(stamp), number(stamp, "leak", 0, 1)),
        "parameters": tuple(map(str, stamp.get("parameters", ()))),
    }
    if "offset_expression" in stamp:
        fields["offset_expression"] = str(stamp["offset_expression"])
    if "drawn_offsets" in stamp:
        if "offset" in stamp:
            raise ValueError("it has both a fixed offset and drawn ones")
        fields["drawn_offsets"] = tuple(json_values.vector(stamp, "drawn_offsets").tolist())
    if "shots" in stamp:
        fields["shots"] = checks.integer("shots", stamp["shots"], 1)
    if any(str(key).startswith("energy_") for key in stamp):
        overlaps = [
            None if stamp[key] is None else number(stamp, key, sys.float_info.min, 1)
            for key in ("energy_overlap", "energy_usable_overlap")
        ]
        fields["energy"] = EnergyRule(
            json_values.energy_map(stamp, "energy_"),
            number(stamp, "energy_confidence", 0, 1 - 1e-15),
            overlaps[0],
            overlaps[1],
            checks.choice("energy_quantity", stamp["energy_quantity"], QUANTITIES),
        )
    return fields


def check_same_circuit(own: Mapping[str, Any], run: Mapping[str, Any]) -> None:
    """Refuse a result whose stamp, ``run``, gives its outcomes another meaning than ``own``."""
    keys = ["dimension", "ideal_half_width", "energy_constant", "energy_scale", "energy_centre"]
    if "format" in run:
        keys += ["post_selected", "energy_cosine", "energy_quantity"]
    # Drawn offsets can stand in for a parameter, or for the coins that lengthen the grid.
    coarse = math.prod(len(tensor[0]) for tensor in own["window"])
    random = "offset" not in own or (own["offset"] == 0 and own["num_outcomes"] > coarse)
    if not ("drawn_offsets" in run and random):
        keys += ["offset", "num_outcomes"]
    for key in keys:
        ours, theirs = own.get(key), run.get(key)
        if isinstance(ours, float) and isinstance(theirs, int | float):
            # A half-width that was solved for may differ a little from one machine to another.
            same = math.isclose(ours, theirs, rel_tol=1e-3 if key == "ideal_half_width" else 1e-13)
        else:
            same = ours == theirs
        if not same:
            raise ValueError(
                f"data comes from another circuit, with {_described(run, key)} where this one has "
                f"{_described(own, key)}; decode it with the circuit that was run."
            )


def _described(stamp: Mapping[str, Any], key: str) -> str:
    if key in stamp:
        return f"{key}={stamp[key]}"
    if key == "offset":
        return "drawn offsets" if "drawn_offsets" in stamp else "a Parameter as its offset"
    return "no map from phases to energies"
