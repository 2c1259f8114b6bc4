#!/usr/bin/env python3
"""Check that each crate depends only on those below it, and that operators alone build little."""

import json
import subprocess

LAYERS = [
    ["kernels"],
    # `capi` exports the functions of `capi-kernels` too, and must not hold a copy of them.
    ["core", "capi-kernels"],
    ["nn", "vision"],
    ["runtime"],
    ["opencl"],
    ["llm", "graph"],
    ["guard", "yellow"],
    ["windrow"],
    ["server"],
    ["cli"],
    ["capi", "python"],
    ["suite"],
]
HEAVY = {"tokenizers", "hf-hub", "reqwest", "tokio", "image", "prost"}


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], text=True)


def main() -> None:
    height = {f"windrow-{it}": at for at, layer in enumerate(LAYERS) for it in layer}
    height["windrow"] = height["windrow-windrow"]
    problems = [
        f"{package['name']} may not depend on {it['name']}"
        for package in json.loads(cargo("metadata", "--no-deps", "--format-version=1"))["packages"]
        for it in package["dependencies"]
        if it["kind"] != "dev"
        and (package["name"] == "windrow-kernels" or it["name"] in height)
        and height.get(it["name"], 0) >= height[package["name"]]
    ]
    tree = cargo("tree", "-pwindrow", "--no-default-features", "-eno-dev", "--prefix=none")
    problems += [f"operators alone would build {it}" for it in HEAVY & set(tree.split())]
    if problems:
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main()
