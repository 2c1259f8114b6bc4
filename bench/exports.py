"""Export networks with both of PyTorch's exporters, and run each beside ONNX Runtime.

They have their real widths and random weights, and the transformers two layers. Each line gives the
relative error, and then windrow's time, time to the first result and peak memory beside the
peer's. Run `cargo build --release` first.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

CACHE = Path.home() / ".cache/windrow-bench/exports"
IMAGE: dict[str, tuple[int, ...]] = {"pixel_values": (1, 3, 224, 224)}
INPUTS: dict[str, dict[str, tuple[int, ...]]] = {
    "bert": {"input_ids": (2, 64), "attention_mask": (2, 64)},
    "convnext": IMAGE,
    "detr": IMAGE,
    "efficientnet": IMAGE,
    "unet": IMAGE,
    "whisper": {
        "input_features": (1, 80, 3000),
        "decoder_input_ids": (1, 16),
        "decoder_attention_mask": (1, 16),
    },
}
# It runs in a process of its own, like windrow, and its clock starts after the imports.
PEER = """
import json, os, statistics, sys, time, numpy, onnxruntime
feeds = {name: numpy.load(file) for name, file in (it.split("=") for it in sys.argv[3:])}
def timed(job):
    start = time.perf_counter()
    return job(), 1e3 * (time.perf_counter() - start)
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = len(os.sched_getaffinity(0))
session, load = timed(lambda: onnxruntime.InferenceSession(sys.argv[1], options))
outputs, first = timed(lambda: session.run(None, feeds))
numpy.save(sys.argv[2], outputs[0])
times = [timed(lambda: session.run(None, feeds))[1] for _ in range(10)]
print(json.dumps({"median_ms": statistics.median(times), "load_and_first_run_ms": load + first}))
"""


def network(name: str) -> Callable[..., Any]:
    import torch
    import transformers as hf
    from torch import nn

    def block(inputs: int, outputs: int) -> Any:
        layer = nn.Conv2d(inputs, outputs, 3, padding=1)
        return nn.Sequential(layer, nn.GroupNorm(8, outputs), nn.SiLU())

    class UNet(nn.Module):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__()
            self.down = nn.ModuleList([block(3, 32), block(32, 64), block(64, 128)])
            self.up = nn.ModuleList([block(192, 64), block(96, 32)])

        def forward(self, pixel_values: Any) -> Any:
            levels = [self.down[0](pixel_values)]
            for layer in self.down[1:]:
                levels.append(layer(nn.functional.max_pool2d(levels[-1], 2)))
            x = levels.pop()
            for layer in self.up:
                x = nn.functional.interpolate(x, scale_factor=2.0, mode="bilinear")
                x = layer(torch.cat([x, levels.pop()], 1))
            return [x]

    class FirstOutput(nn.Module):  # type: ignore[misc]
        def __init__(self, inner: Any) -> None:
            super().__init__()
            self.inner = inner

        def forward(self, *inputs: Any) -> Any:
            return self.inner(**dict(zip(INPUTS[name], inputs, strict=True)))[0]

    layers = {"encoder_layers": 2, "decoder_layers": 2}
    backbone = hf.ResNetConfig(depths=[1] * 4, out_features=["stage4"])
    b0 = {"width_coefficient": 1.0, "depth_coefficient": 1.0, "hidden_dim": 1280, "image_size": 224}
    makers: dict[str, Callable[[], Any]] = {
        "bert": lambda: hf.BertModel(hf.BertConfig(num_hidden_layers=2)),
        "convnext": lambda: hf.ConvNextModel(hf.ConvNextConfig(layer_scale_init_value=0.5)),
        "detr": lambda: hf.DetrModel(hf.DetrConfig(backbone_config=backbone, **layers)),
        "efficientnet": lambda: hf.EfficientNetModel(hf.EfficientNetConfig(**b0)),
        "unet": UNet,
        "whisper": lambda: hf.WhisperModel(hf.WhisperConfig(use_cache=False, **layers)),
    }
    torch.manual_seed(0)
    model = makers[name]()
    # The initial weights of some make every activation vanish.
    for layer in model.modules():
        if isinstance(layer, nn.Conv2d | nn.BatchNorm2d):
            layer.reset_parameters()
    wrapped: Callable[..., Any] = FirstOutput(model).eval()
    return wrapped


def feeds(shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    random = np.random.default_rng(0)

    def values(name: str, shape: tuple[int, ...]) -> Any:
        if name.endswith("_mask"):
            return (random.random(shape) < 0.9).astype(np.int64)
        if name.endswith("_ids"):
            return random.integers(0, 1000, shape)
        return random.standard_normal(shape, np.float32)

    return {name: values(name, shape) for name, shape in shapes.items()}


def export(name: str, exporter: str) -> Path:
    path = CACHE / f"{name}-{exporter}.onnx"
    if not path.exists():
        import torch

        CACHE.mkdir(parents=True, exist_ok=True)
        inputs = tuple(map(torch.from_numpy, feeds(INPUTS[name]).values()))
        options = {"input_names": list(INPUTS[name]), "output_names": ["y"], "verbose": False}
        torch.onnx.export(network(name), inputs, path, dynamo=exporter == "dynamo", **options)
    return path


def measure(command: list[Any]) -> dict[str, float]:
    """The JSON that a command prints, and its peak memory."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        text = process.stdout.read()
        return {"peak_mb": os.wait4(process.pid, 0)[2].ru_maxrss / 1024, **json.loads(text)}


def compare(model: Path, inputs: dict[str, Any], args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), []
        for key, value in inputs.items():
            np.save(folder / key, value)
            files.append(f"{key}={folder / key}.npy")
        flags = [f"--input={file}" for file in files]
        peer = [sys.executable, "-c", PEER, model, folder / "wanted", *files]
        own = [args.windrow, "bench", model, *flags, "--iterations", "10", "--json"]
        subprocess.run([args.windrow, "run", model, *flags, "--output", folder / "y"], check=True)
        turns = [(measure(peer), measure(own)) for _ in range(args.rounds)]
        found, wanted = next(iter(np.load(folder / "y").values())), np.load(folder / "wanted.npy")
    line = f"{model.stem:24} error {np.linalg.norm(found - wanted) / np.linalg.norm(wanted):.1e}"
    for figure in ["median_ms", "load_and_first_run_ms", "peak_mb"]:
        theirs, ours = (statistics.median(turn[side][figure] for turn in turns) for side in (0, 1))
        line += f"  {figure} {ours:.2f} to {theirs:.2f}"
    print(line, flush=True)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--windrow", default="target/release/windrow")
    parser.add_argument("--rounds", type=int, default=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(INPUTS))
    add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.models) - set(INPUTS):
        parser.error(f"there is no model {', '.join(unknown)}")
    for name in args.models:
        for exporter in ["torchscript", "dynamo"]:
            # A child's peak memory starts at its parent's, so PyTorch stays out of this one.
            with ProcessPoolExecutor(1) as pool:
                path = pool.submit(export, name, exporter).result()
            compare(path, feeds(INPUTS[name]), args)


if __name__ == "__main__":
    main()
