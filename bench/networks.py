"""Run well-known ONNX networks beside ONNX Runtime.

They are made or downloaded into `target/models` on first use. MobileNetV2 and the decoder have
seeded weights, and the others trained ones. The photo is the input of those that see, and
calibrates the int8 ResNet-50. `exports.py` explains the lines. Run `cargo build --release` first.
"""

import argparse
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from exports import add_options, compare
from models import FOLDER
from PIL import Image

TIMM = {
    "resnet18": "resnet18.a1_in1k",
    "resnet50": "resnet50.a1_in1k",
    "mobilenetv2": "mobilenetv2_100",
}
DOWNLOADS = {
    "minilm": ("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx"),
    "minilm-int8": ("Xenova/all-MiniLM-L6-v2", "onnx/model_quantized.onnx"),
    "piper": ("rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"),
}
NAMES = [*TIMM, "resnet50-int8", "decoder", "vit-base", *DOWNLOADS]


def feeds(name: str, photo: Path) -> dict[str, Any]:
    random = np.random.default_rng(0)
    if name == "piper":
        # Without noise, both sides say the same.
        scales, phonemes = np.array([0, 1, 0], np.float32), random.integers(14, 60, (1, 60))
        return {"input": phonemes, "input_lengths": np.array([60]), "scales": scales}
    if name.startswith("minilm"):
        words = random.integers(1000, 20000, (1, 128))
        return {"input_ids": words, "attention_mask": words // words, "token_type_ids": 0 * words}
    pixels = np.array(Image.open(photo).convert("RGB").resize((224, 224)), np.float32)
    return {"image": np.moveaxis((pixels - 114) / 58, 2, 0)[np.newaxis].copy()}


def network(name: str, image: Any) -> Any:
    import timm
    import torch
    import transformers
    from torch import nn

    torch.manual_seed(0)
    if name == "vit-base":
        return transformers.ViTForImageClassification.from_pretrained("google/vit-base-patch16-224")
    if name == "decoder":
        layers = [nn.Conv2d(3, 64, 4, 4), nn.Conv2d(64, 256, 4, 4)]
        for inputs, outputs, taps in [(256, 256, 4), (256, 128, 3), (128, 64, 4)]:
            layers.append(nn.ConvTranspose2d(inputs, outputs, taps, 2, 1, taps % 2))
        hidden = [part for layer in layers for part in (layer, nn.ReLU())]
        return nn.Sequential(*hidden, nn.ConvTranspose2d(64, 3, 2, 2))
    is_trained = name != "mobilenetv2"
    model = timm.create_model(TIMM[name], pretrained=is_trained)
    # Until its batch norms have seen some images, the values of a seeded network vanish.
    for _ in range(0 if is_trained else 30):
        model(image + torch.randn(4, *image.shape[1:]))
    return model


def make(name: str, photo: Path) -> Path:
    path = FOLDER / f"{name}.onnx"
    if path.exists():
        return path
    FOLDER.mkdir(parents=True, exist_ok=True)
    draft, inputs = path.with_suffix(".draft.onnx"), feeds(name, photo)
    if name in DOWNLOADS:
        from huggingface_hub import hf_hub_download

        shutil.copyfile(hf_hub_download(*DOWNLOADS[name]), draft)
    elif name == "resnet50-int8":
        from onnxruntime import quantization

        class Samples(quantization.CalibrationDataReader):  # type: ignore[misc]
            left = iter([inputs])

            def get_next(self) -> Any:
                return next(self.left, None)

        unsigned = {"activation_type": quantization.QuantType.QUInt8, "per_channel": True}
        quantization.quantize_static(make("resnet50", photo), draft, Samples(), **unsigned)
    else:
        import torch

        image = torch.from_numpy(inputs["image"])
        options = {"input_names": ["image"], "external_data": False, "verbose": False}
        torch.onnx.export(network(name, image).eval(), (image,), draft, **options)
    return draft.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photo", type=Path)
    parser.add_argument("models", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}")
    add_options(parser)
    args = parser.parse_args()
    if unknown := set(args.models) - set(NAMES):
        parser.error(f"there is no model {', '.join(unknown)}")
    for name in args.models:
        # As in `exports.py`, PyTorch stays out of this process.
        with ProcessPoolExecutor(1) as pool:
            path = pool.submit(make, name, args.photo).result()
        compare(path, feeds(name, args.photo), args)


if __name__ == "__main__":
    main()
