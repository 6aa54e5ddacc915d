import os

# The tests run in parallel processes on small matrices, where threads only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

collect_ignore = ["finance.py"]  # it needs qiskit-finance, and holds no test
