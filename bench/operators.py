"""Time single operators of windrow-suite beside ONNX Runtime, and print each sum and its ratio.

The suite's cases name their layers, so the peer gets a model of each. Its time is that of the one
node in its own profile, without the changes of layout that it puts around it. Both take turns, and
each layer counts with its best median. Run `cargo build --release -p windrow-suite` first.
"""

import argparse
import json
import re
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import onnxruntime
from numpy.typing import NDArray
from onnx import helper, numpy_helper

SUITE = Path(__file__).parents[1] / "target/release/windrow-suite"
CASES = {
    "resnet50": "convolution_{}/resnet50/",
    "mobilenet_v2": "convolution_{}/mobilenet_v2/",
    "others": "convolution_{}/others/",
    "deconvolution": "deconvolution_{}/doubling/",
    "gemm": "fully_connected_{}/speed/",
}
Arrays = dict[str, NDArray[Any]]


class Layer(NamedTuple):
    """A case of the suite."""

    name: str

    def text(self, field: str, default: str = "") -> str:
        found = re.search(rf"[/,]{field}=(\[[^]]*]|[^,]*)", self.name)
        return found[1] if found else default

    def number(self, field: str, default: int = 1) -> int:
        return int(self.text(field, str(default)).strip("[]"))

    def numbers(self, field: str) -> list[int]:
        return [int(number) for number in json.loads(self.text(field))]


def describe(layer: Layer) -> tuple[str, list[int], list[int], dict[str, Any]]:
    """The ONNX operator, the shapes of its input and weights, and its attributes."""
    if layer.name.startswith("fully_connected"):
        rows, columns, depth = layer.numbers("size")
        return "MatMul", [rows, depth], [depth, columns], {}
    groups, taps = layer.number("groups"), layer.number("taps")
    inputs, outputs = layer.numbers("channels")
    image = [1, groups * inputs, *layer.numbers("size")]
    strides, pads = [layer.number("stride")] * 2, [(taps - 1) // 2] * 4
    attributes = {"group": groups, "strides": strides, "pads": pads}
    if layer.name.startswith("convolution"):
        return "Conv", image, [groups * outputs, inputs, taps, taps], attributes
    attributes["output_padding"] = [layer.number("output_padding")] * 2
    return "ConvTranspose", image, [groups * inputs, outputs, taps, taps], attributes


def model_of(layer: Layer) -> tuple[onnx.ModelProto, NDArray[Any]]:
    """A model of the layer with its bias and activation, and an input for it."""
    operator, shape, kernel, attributes = describe(layer)
    random = np.random.default_rng(0)
    outputs = kernel[0] if operator == "Conv" else kernel[1]
    constants: Arrays
    x: NDArray[Any]
    if layer.text("types") == "u8":
        x, operator = random.integers(0, 256, shape, np.uint8), "QLinear" + operator
        if mean := layer.number("rectified", 0):
            x = (-2 * mean * np.log(2 - 2 * random.random(shape))).clip(0, 255).astype(np.uint8)
        constants = {
            "x_scale": np.array(0.01, np.float32),
            "x_zero": np.array(0 if mean else 128, np.uint8),
            "w": random.integers(-127, 128, kernel, np.int8),
            "w_scale": np.full(outputs, 0.001, np.float32),
            "w_zero": np.zeros(outputs, np.int8),
            "y_scale": np.array(0.05, np.float32),
            "y_zero": np.array(0, np.uint8),
            "bias": np.zeros(outputs, np.int32),
        }
    else:
        x = random.standard_normal(shape, np.float32)
        weights = random.standard_normal(kernel, np.float32)
        constants = {"w": weights, "bias": np.ones(outputs, np.float32)}
    if operator.endswith("MatMul"):
        del constants["bias"]
    nodes = [helper.make_node(operator, ["x", *constants], ["sums"], **attributes)]
    has_relu = operator == "Conv" and layer.text("activation") == "relu"
    if has_relu:
        nodes.append(helper.make_node("Relu", ["sums"], ["y"]))
    element = helper.np_dtype_to_tensor_dtype(x.dtype)
    graph = helper.make_graph(
        nodes,
        "layer",
        [helper.make_tensor_value_info("x", element, shape)],
        [helper.make_tensor_value_info("y" if has_relu else "sums", element, None)],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    opsets = [helper.make_opsetid("", 17)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=9), x


def time_peer(args: argparse.Namespace, layer: Layer, folder: Path) -> float:
    """The median seconds of the layer's node."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = args.threads
    options.log_severity_level = 3
    options.enable_profiling, options.profile_file_prefix = True, str(folder / "profile")
    model, x = model_of(layer)
    if args.exact_peer and x.dtype == np.uint8:
        # Unsigned weights take the kernel that cannot saturate.
        for tensor in model.graph.initializer:
            if tensor.name in ("w", "w_zero"):
                codes = numpy_helper.to_array(tensor).view(np.uint8) ^ 128
                tensor.CopyFrom(numpy_helper.from_array(codes, tensor.name))
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    end, runs = time.perf_counter() + 0.13, 0
    while runs < 8 or (time.perf_counter() < end and runs < 400):
        session.run(None, {"x": x})
        runs += 1
    events = json.loads(Path(session.end_profiling()).read_text())
    nodes = [event for event in events if event["name"].endswith("_kernel_time")]
    own = [node["dur"] for node in nodes if re.search("Conv|MatMul|Gemm", node["args"]["op_name"])]
    return float(statistics.median(own[len(own) // 4 :])) / 1e6


def time_suite(args: argparse.Namespace, group: str, folder: Path) -> dict[Layer, float]:
    """The median seconds of each case of a group, on the best instruction set."""
    log = folder / "log.json"

    def run(pattern: str) -> Any:
        flags = [f"--filter={pattern}", f"--threads={args.threads}", f"--log-file={log}"]
        command = [args.suite, "benchmark", "--mode=all", "--log-format=json", *flags]
        subprocess.run(command, check=True, capture_output=True)
        return json.loads(log.read_text())

    args.isa = args.isa or run("^rope_f32_portable/")["instruction_sets"][-1]
    cases = run(f"^{CASES[group].format(args.isa)}.*{args.filter}")["cases"]
    return {Layer(case["name"]): case["readings"]["seconds"]["median"] for case in cases}


def race(args: argparse.Namespace, group: str, folder: Path) -> None:
    """Print a line for each type, and for each layer if asked."""
    times: dict[Layer, list[list[float]]] = defaultdict(list)
    for _ in range(args.rounds):
        for layer, seconds in time_suite(args, group, folder).items():
            times[layer].append([seconds, time_peer(args, layer, folder)])
    sums: dict[str, NDArray[Any]] = defaultdict(lambda: np.zeros(2))
    for layer, rounds in times.items():
        best = np.min(rounds, axis=0)
        kind = layer.text("types") or f"{layer.text('strides')} taps={layer.text('taps')}"
        sums[kind] += best * layer.number("times")
        if args.layers:
            report(best, "  " + layer.name.split("/")[-1])
    for kind, both in sums.items():
        report(both, f"{group} {kind}")


def report(seconds: NDArray[Any], name: str) -> None:
    ours, theirs = seconds * 1e3
    print(f"{ours:9.3f} {theirs:9.3f} {theirs / ours:6.2f}  {name}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+", choices=CASES)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--layers", action="store_true", help="print each layer too")
    parser.add_argument("--filter", default="", help="only the layers that match")
    parser.add_argument("--isa", help="the instruction set of windrow [default: the best]")
    parser.add_argument("--suite", default=SUITE, help="the binary")
    parser.add_argument(
        "--exact-peer",
        action="store_true",
        help="give the peer unsigned weights: on AVX2, its products with signed ones saturate",
    )
    args = parser.parse_args()
    print("  windrow  peer, ms  ratio")
    with tempfile.TemporaryDirectory() as folder:
        for group in args.groups:
            race(args, group, Path(folder))


if __name__ == "__main__":
    main()
