"""Print the benchmark tables of the manual, apart from those of T counts."""

import importlib.metadata
import os
import platform

import amplitudes
import bill
import device
import estimation
import memory
import molecules
import preparation
import queries
import scaling
import walks

if __name__ == "__main__":
    packages = ("qiskit", "qiskit-aer", "qiskit-algorithms", "numpy", "scipy")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"Python {platform.python_version()}, {versions}; {cores}")
    queries.main()
    preparation.main()
    estimation.main()
    molecules.main()
    scaling.main()
    memory.main()
    walks.main()
    bill.main()
    amplitudes.main()
    device.main()
