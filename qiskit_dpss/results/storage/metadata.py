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
from qiskit_dpss.results.storage.json_values import MAX_OUTCOMES, flag, number, pair
from qiskit_dpss.windows.confidence import ErrorDistribution

#: The version of the metadata. That of release 0.1.0 has no number, and counts as 1. Version 3 is
#: written only where release 0.2.0 would misread the outcomes, or leave out what they assume.
METADATA_FORMAT = 3
#: For an old version, what supplies the fields that it left out, given the width of the outcome.
UPGRADES: dict[int, Callable[[Mapping[str, Any], int], dict[str, Any]]] = {}

_PLAIN = (
    *("dimension", "num_outcomes", "ideal_half_width", "confidence", "half_width"),
    *("num_queries", "post_selected"),
)
_OPTIONAL = ("offset", "offset_expression", "drawn_offsets", "shots", "parameters")
_RULE_SINCE_FORMAT_3 = ("harmless", "reach", "gap", "precision")


def write(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata of a decoder with these fields."""
    values = {"format": 2} | {key: fields[key] for key in _PLAIN}
    values["window"] = [tensor.tolist() for tensor in fields["distribution"].state.tensors]
    values["leak"] = fields["distribution"].leak
    if fields["coherent"]:
        values["coherent"] = True
    for key in _OPTIONAL:
        if (value := fields[key]) not in (None, ()):
            values[key] = list(value) if isinstance(value, tuple) else value
    if fields["energy"] is not None:
        rule = asdict(fields["energy"])
        later = {key: value for key in _RULE_SINCE_FORMAT_3 if (value := rule.pop(key))}
        if later:
            values["format"] = 3
        for key, value in (rule.pop("map") | rule | later).items():
            values[f"energy_{key}"] = list(value) if isinstance(value, tuple) else value
    if sum(radix % 2 for radix in fields["distribution"].state.radices) > 1:
        values["format"] = 3
    return values


def read(values: Any) -> dict[str, Any]:
    """Return the fields that metadata holds. That of release 0.1.0 holds only the first six."""
    with _reading():
        if not isinstance(values, Mapping):
            raise TypeError(f"it is a {type(values).__name__}")
        version = checks.integer("format", values.get("format", 1), 1)
    if version > METADATA_FORMAT:
        raise ValueError(
            f"The result has metadata of format {version}, from a later release of qiskit_dpss. "
            f"This one reads formats up to {METADATA_FORMAT}; upgrade qiskit_dpss."
        )
    with _reading():
        fields = {
            "dimension": checks.integer("dimension", values["dimension"], 1, MAX_OUTCOMES),
            "num_outcomes": checks.integer("num_outcomes", values["num_outcomes"], 2, MAX_OUTCOMES),
            "ideal_half_width": number(values, "ideal_half_width", 1e-30, math.pi),
            "confidence": number(values, "confidence", 0, 1 - 1e-15),
            "half_width": number(values, "half_width", 1e-30, math.pi),
            "offset": number(values, "offset") if "offset" in values else None,
        }
        if version == 1:
            for key in ("energy_constant", "energy_scale", "energy_centre"):
                if "energy_scale" in values:
                    number(values, key)
            return fields
        return fields | _since_format_2(values)


def _reading() -> contextlib.AbstractContextManager[None]:
    return json_values.reading(
        "The result's metadata",
        "pass the result's counts to the decode of the circuit or experiment that was run",
    )


def _since_format_2(values: Mapping[str, Any]) -> dict[str, Any]:
    fields = {
        "num_queries": checks.integer("num_queries", values["num_queries"], 0),
        "post_selected": flag(values, "post_selected"),
        "coherent": "coherent" in values and flag(values, "coherent"),
        "distribution": ErrorDistribution(json_values.window(values), number(values, "leak", 0, 1)),
        "parameters": tuple(map(str, values.get("parameters", ()))),
    }
    if "offset_expression" in values:
        fields["offset_expression"] = str(values["offset_expression"])
    if "drawn_offsets" in values:
        if "offset" in values:
            raise ValueError("it has both a fixed offset and drawn ones")
        fields["drawn_offsets"] = tuple(json_values.vector(values, "drawn_offsets").tolist())
    if "shots" in values:
        fields["shots"] = checks.integer("shots", values["shots"], 1)
    if any(str(key).startswith("energy_") for key in values):
        overlaps = [
            None if values[key] is None else number(values, key, sys.float_info.min, 1)
            for key in ("energy_overlap", "energy_usable_overlap")
        ]
        most = {"harmless": 1 - values["confidence"], "reach": math.pi, "precision": math.inf}
        later: dict[str, Any] = {
            name: pair(values, key) if name == "gap" else number(values, key, 0, most[name])
            for name in _RULE_SINCE_FORMAT_3
            if (key := f"energy_{name}") in values
        }
        fields["energy"] = EnergyRule(
            json_values.energy_map(values, "energy_"),
            number(values, "energy_confidence", 0, 1 - 1e-15),
            overlaps[0],
            overlaps[1],
            checks.choice("energy_quantity", values["energy_quantity"], QUANTITIES),
            **later,
        )
    return fields


def check_same_circuit(own: Mapping[str, Any], run: Mapping[str, Any]) -> None:
    """Refuse a result whose metadata, ``run``, gives its outcomes another meaning than ``own``."""
    keys = ["dimension", "ideal_half_width", "energy_constant", "energy_scale", "energy_centre"]
    if "format" in run:
        keys += ["post_selected", "energy_cosine", "energy_quantity", "energy_gap"]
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


def _described(values: Mapping[str, Any], key: str) -> str:
    if key in values:
        return f"{key}={values[key]}"
    if key == "offset":
        return "drawn offsets" if "drawn_offsets" in values else "a Parameter as its offset"
    return "no gap" if key == "energy_gap" else "no map from phases to energies"
