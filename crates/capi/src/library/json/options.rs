//! The options of sessions, language models and generation.

use serde_json::Value;
use windrow::graph::{Options as SessionOptions, Precision};
use windrow::llm::{GenerateOptions, Quantization, Sampling, Schema, Speculation};

use super::{Fields, FromJson, Misfit};

#[derive(Default)]
pub(crate) struct ModelOptions {
    pub(crate) quantization: Quantization,
}

records! {
    RECORDS:
    SessionOptions::default() { optimize, precision, seed, max_tensor_bytes, max_iterations, max_traces }
    ModelOptions::default() { quantization }
    GenerateOptions::default() { max_tokens, sampling, stop, schema, speculation }
    Sampling::default() {
        temperature, top_k, top_p, min_p, seed, repetition_penalty, repetition_window,
        presence_penalty, frequency_penalty, bias
    }
}

choices! {
    CHOICES:
    Precision { F32, Bf16, F16 }
    Quantization { Int4, Int4Channel, Int8, None }
    Speculation { Off, Lookup }
}

impl FromJson for Schema {
    fn read(value: &Value) -> Result<Self, Misfit> {
        Self::new(value).map_err(|cause| Misfit::new(format_args!("is an {cause}")))
    }

    #[cfg(test)]
    fn kind() -> String {
        "a JSON schema".into()
    }
}
