"""Run the operator cases of the `onnx` package with `windrow run`. It fails if any result is wrong.

Left out are training, random draws, and values that `.npy` files cannot hold as numbers. Run
`cargo build --release` first.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx.backend.test.case.node import collect_testcases

LEFT_OUT = ["training", "gradient", "adagrad", "adam", "momentum", "_sce_", "nllloss", "bernoulli"]


def applies(case: Any) -> bool:
    values = [value for side in case.data_sets[0] for value in side]
    are_numbers = all(
        getattr(getattr(it, "dtype", 0), "char", "-") in "?bBhHiIlLqQefd" for it in values
    )
    return are_numbers and not any(word in case.name for word in LEFT_OUT)


def agrees(case: Any, found: Any, wanted: Any) -> bool:
    if (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
        return False
    # A sum that cancels keeps the rounding of its terms, which are about as large as the results.
    rounding = {"e": 2e-3, "f": 1e-6, "d": 1e-6}.get(wanted.dtype.char, 0)
    slack = rounding * np.abs(wanted[np.isfinite(wanted)].astype(float)).max(initial=0)
    return np.allclose(found, wanted, case.rtol, max(case.atol, slack), equal_nan=True)


def judge(case: Any, windrow: str, folder: Path) -> str:
    (inputs, outputs), graph = case.data_sets[0], case.model.graph
    onnx.save(case.model, folder / "case.onnx")
    command = [windrow, "run", f"{folder}/case.onnx", f"--output={folder}/found.npz"]
    for number, (slot, value) in enumerate(zip(graph.input, inputs, strict=False)):
        np.save(folder / str(number), value)
        command.append(f"--input={slot.name}={folder}/{number}.npy")
    if status := subprocess.run(command, capture_output=True, check=False).returncode:
        return "refused" if status == 1 else "wrong"
    with np.load(folder / "found.npz") as found:
        pairs = zip(graph.output, outputs, strict=True)
        is_right = all(agrees(case, found[slot.name], np.asarray(value)) for slot, value in pairs)
    return "passed" if is_right else "wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windrow", default="target/release/windrow")
    args, verdicts = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for case in filter(applies, collect_testcases(None)):
            verdicts[verdict := judge(case, args.windrow, Path(folder))] += 1
            if verdict != "passed":
                print(verdict, case.name)
    print(", ".join(f"{verdicts[it]} {it}" for it in ["passed", "refused", "wrong"]))
    sys.exit(verdicts["wrong"] > 0)


if __name__ == "__main__":
    main()
