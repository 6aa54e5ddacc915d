"""Print the tables of docs/benchmarks.md. It takes a few minutes."""

import importlib.metadata
import os
import platform

import estimation
import preparation
import scaling

if __name__ == "__main__":
    packages = ("qiskit", "qiskit-aer", "qiskit-algorithms", "numpy", "scipy")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"Python {platform.python_version()}, {versions}; {cores}")
    preparation.main()
    estimation.main()
    scaling.main()
