//! The distinct convolutions of well-known networks, on one image of 224 × 224.

use super::fixture::Params;
use crate::dataset::{Dataset, point};

/// Groups, a group's inputs and outputs, the input's side, taps and stride.
type Layer = [usize; 6];

/// Quantised by its range on photos, a trained ResNet-50 has codes of about this mean after a ReLU.
const MEAN_CODE: u8 = 10;

fn counted(layers: &[Layer], follows_relu: fn(&Layer) -> bool) -> Dataset<Params> {
    let distinct = layers.iter().enumerate().filter(|&(at, layer)| !layers[..at].contains(layer));
    let points = distinct.map(|(_, layer @ &[groups, inputs, outputs, side, taps, stride])| {
        let times = layers.iter().filter(|&other| other == layer).count();
        point!(groups = groups, channels = [inputs, outputs], size = vec![side; 2])
            * point!(taps = vec![taps], stride = vec![stride], times = times)
            * point!(rectified = if follows_relu(layer) { MEAN_CODE } else { 0 })
    });
    points.reduce(std::ops::Add::add).expect("there are layers")
}

/// Version 1.5, which strides in the 3 × 3 layers.
pub(super) fn resnet50() -> Dataset<Params> {
    let (mut layers, mut inputs, mut side) = (vec![[1, 3, 64, 224, 7, 2]], 64, 56);
    for (width, blocks, stride) in [(64, 3, 1), (128, 4, 2), (256, 6, 2), (512, 3, 2)] {
        layers.push([1, inputs, 4 * width, side, 1, stride]);
        for stride in [stride].into_iter().chain([1; 5]).take(blocks) {
            layers.extend([[1, inputs, width, side, 1, 1], [1, width, width, side, 3, stride]]);
            (inputs, side) = (4 * width, side / stride);
            layers.push([1, width, inputs, side, 1, 1]);
        }
    }
    counted(&layers, |&[_, inputs, ..]| inputs > 3)
}

pub(super) fn mobilenet_v2() -> Dataset<Params> {
    let mut layers = vec![[1, 3, 32, 224, 3, 2], [32, 1, 1, 112, 3, 1], [1, 32, 16, 112, 1, 1]];
    let (mut inputs, mut side) = (16, 112);
    let stages = [(24, 2, 2), (32, 3, 2), (64, 4, 2), (96, 3, 1), (160, 3, 2), (320, 1, 1)];
    for (outputs, blocks, stride) in stages {
        for stride in [stride, 1, 1, 1].into_iter().take(blocks) {
            let wide = 6 * inputs;
            layers.extend([[1, inputs, wide, side, 1, 1], [wide, 1, 1, side, 3, stride]]);
            (inputs, side) = (outputs, side / stride);
            layers.push([1, wide, outputs, side, 1, 1]);
        }
    }
    layers.push([1, 320, 1280, 7, 1, 1]);
    // The layers that widen follow the image or a linear bottleneck.
    counted(&layers, |&[_, inputs, outputs, ..]| outputs <= inputs)
}

/// Kinds of layer that those two lack: ResNeXt's and RegNet's groups, the large depthwise kernels of
/// EfficientNet and ConvNeXt, ViT's patches, AlexNet's 5 × 5, and a U-Net's first and last.
pub(super) fn others() -> Dataset<Params> {
    let layers = [
        [32, 4, 4, 56, 3, 1],
        [32, 16, 16, 14, 3, 1],
        [16, 8, 8, 28, 3, 1],
        [240, 1, 1, 28, 5, 1],
        [192, 1, 1, 28, 7, 1],
        [1, 3, 768, 224, 16, 16],
        [1, 64, 192, 27, 5, 1],
        [1, 32, 32, 256, 3, 1],
        [1, 32, 3, 256, 3, 1],
    ];
    counted(&layers, |&[_, inputs, ..]| inputs != 3)
}
