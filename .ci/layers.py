#!/usr/bin/env python3
"""Check that each crate depends only on those below it, and that the small builds stay small."""

import json
import subprocess

LAYERS = [
    ["kernels"],
    ["core"],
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


def least_build(package: str) -> set[str]:
    tree = cargo("tree", f"-p{package}", "--no-default-features", "-eno-dev", "--prefix=none")
    return {line.split()[0] for line in tree.splitlines()}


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
    problems += [f"operators alone would build {it}" for it in HEAVY & least_build("windrow")]
    extra = least_build("windrow-capi") - {"windrow-capi", "windrow-kernels"}
    problems += [f"the small C library would build {it}" for it in extra]
    if problems:
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main()
