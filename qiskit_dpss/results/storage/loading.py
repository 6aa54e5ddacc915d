"""Reading back an estimate that was saved."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_dpss import checks, limits
from qiskit_dpss.results.energy_map import QUANTITIES
from qiskit_dpss.results.mapped_estimates import EnergyEstimate, Estimate, ExpectationEstimate
from qiskit_dpss.results.phase_estimate import PhaseEstimate
from qiskit_dpss.results.statistics.distribution import SPREADS, Sampling
from qiskit_dpss.results.storage import json_values
from qiskit_dpss.results.storage.json_values import FORMAT_KEY, PathLike, flag, number, vector

#: The latest format. A file has the lowest that holds all of it, so that older releases read it.
FILE_FORMAT = 2


def load_estimate(path: PathLike) -> Estimate:
    """Read an estimate that its ``save`` wrote, in this release or an earlier one.

    The file is JSON, so reading it runs no code.

    Args:
        path: The file. A leading ``~`` stands for your home directory.

    Returns:
        An estimate of the kind that was saved, with its samples.

    Raises:
        TypeError: If ``path`` is no path.
        ValueError: If the file is damaged, too large, or from a later release.
        OSError: If it cannot be opened.

    Example:
        >>> import tempfile
        >>> from qiskit.circuit.library import TGate
        >>> from qiskit_dpss import SemiClassicalQPE, estimate_phase, load_estimate
        >>> estimate = estimate_phase(SemiClassicalQPE(TGate(), 6), seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     estimate.save(f"{folder}/phase.json")
        ...     load_estimate(f"{folder}/phase.json").interval == estimate.interval
        True
    """
    file, name = json_values.check_path(path), f"The file {str(path)!r}"
    if file.exists() and not file.is_file():
        raise ValueError(f"path={str(path)!r} is not a regular file; pass one that save wrote.")
    if (size := file.stat().st_size) > limits.MAX_FILE_BYTES:
        raise ValueError(
            f"{name} has {size} bytes, past the limit of {limits.MAX_FILE_BYTES} for an estimate; "
            "pass a file that save wrote."
        )
    way_out = "pass a file that save wrote, or decode the job's result again"
    with json_values.reading(name, way_out):
        values = json.loads(file.read_bytes())
        if not isinstance(values, dict):
            raise TypeError(f"it holds a {type(values).__name__}")
        version = checks.integer(FORMAT_KEY, values[FORMAT_KEY], 1)
    if version > FILE_FORMAT:
        raise ValueError(
            f"{name} has format {version}, from a later release of qiskit_dpss. This one reads "
            f"formats up to {FILE_FORMAT}; upgrade qiskit_dpss."
        )
    with json_values.reading(name, way_out):
        return _estimate(values)


def _estimate(values: Mapping[str, Any]) -> Estimate:
    quantity = checks.choice("quantity", values["quantity"], ("phase", *QUANTITIES))
    phases = _phases(values["phases"])
    if quantity == "phase":
        return phases
    energies, value = json_values.energy_map(values["map"]), number(values, "value")
    interval = number(values, "low", high=value), number(values, "high", value)
    confidence = number(values, "confidence", 0, 1 - 1e-15)
    queries = checks.integer("num_queries", values["num_queries"], 0)
    precision = number(values, "precision", 0) if "precision" in values else None
    public = value, interval, confidence, queries
    if quantity != "energy":
        return ExpectationEstimate(*public, quantity, phases, energies, precision)
    overlap, usable = (
        None if values[key] is None else number(values, key, 0, 1)
        for key in ("overlap", "usable_overlap")
    )
    gap = json_values.pair(values, "gap") if values[FORMAT_KEY] > 1 else None
    return EnergyEstimate(*public, overlap, phases, energies, usable, precision, gap)


def _phases(values: Mapping[str, Any]) -> PhaseEstimate:
    samples, groups, folded = vector(values, "samples"), None, flag(values, "folded")
    if samples.min() < 0 or samples.max() > (math.pi if folded else math.tau):
        raise ValueError("samples are out of range")
    samples.flags.writeable = False
    if values["shots_of_each_offset"] is not None:
        sizes = vector(values, "shots_of_each_offset")
        if sizes.min() < 0 or (sizes % 1).any() or sizes.sum() != len(samples):
            raise ValueError("shots_of_each_offset does not fit the samples")
        groups = np.repeat(np.arange(len(sizes)), sizes.astype(int))
    window = json_values.window(values)
    outcomes = checks.integer("num_outcomes", values["num_outcomes"], 0, json_values.MAX_OUTCOMES)
    # A window is padded to under twice its dimension. Release 0.1.0 pickled no number of outcomes.
    if 2 * outcomes <= math.prod(window.radices) and (outcomes or not window.tensors):
        raise ValueError(f"num_outcomes={outcomes} does not fit the window")
    spread = checks.choice("offsets", values["offsets"], SPREADS)
    coherent = "coherent" in values and flag(values, "coherent")
    return PhaseEstimate(
        samples,
        number(values, "half_width", 1e-30, math.pi),
        number(values, "confidence", 0, 1 - 1e-15),
        checks.integer("num_discarded", values["num_discarded"], 0),
        window,
        Sampling(outcomes, spread, groups, folded, coherent),
    )
