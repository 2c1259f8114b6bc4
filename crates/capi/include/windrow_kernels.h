// windrow's micro-kernels. They allocate nothing, start no thread and keep no state.
//
// Each function that can fail returns a status and, unless `error` is NULL, writes a message there.
// Any other NULL is an error, except where a comment allows it and for an array of no elements.
// Pointers must be valid for the sizes given with them, and what a call writes must not overlap
// its other arguments. A `size` counts bytes; a `len`, a `count` and a `stride` count elements.
//
// Made by cbindgen from crates/capi. To change it, edit that and run `.ci/c headers`.

#ifndef WINDROW_KERNELS_H
#define WINDROW_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WINDROW_ACTIVATION_IDENTITY 0

#define WINDROW_ACTIVATION_RELU 1

// `min(max(x, a), b)`.
#define WINDROW_ACTIVATION_CLIP 2

// `a × x` below zero.
#define WINDROW_ACTIVATION_LEAKY_RELU 3

// `x` above `a`, and otherwise zero.
#define WINDROW_ACTIVATION_THRESHOLDED_RELU 4

#define WINDROW_ACTIVATION_SIGMOID 5

// `a × x + b`, limited to 0…1.
#define WINDROW_ACTIVATION_HARD_SIGMOID 6

#define WINDROW_ACTIVATION_TANH 7

// `a × (exp(x) − 1)` below zero.
#define WINDROW_ACTIVATION_ELU 8

// `b` times ELU.
#define WINDROW_ACTIVATION_SELU 9

// `a × (exp(x ÷ a) − 1)` below zero.
#define WINDROW_ACTIVATION_CELU 10

#define WINDROW_ACTIVATION_SOFTPLUS 11

#define WINDROW_ACTIVATION_SOFTSIGN 12

#define WINDROW_ACTIVATION_SILU 13

#define WINDROW_ACTIVATION_GELU 14

#define WINDROW_ACTIVATION_GELU_TANH 15

#define WINDROW_ACTIVATION_HARD_SWISH 16

#define WINDROW_ACTIVATION_MISH 17

#define WINDROW_ACTIVATION_ABS 18

#define WINDROW_ACTIVATION_SQUARE 19

#define WINDROW_ACTIVATION_SQRT 20

// `a × x + b`.
#define WINDROW_ACTIVATION_LINEAR 21

// `x × sigmoid(a × x)`.
#define WINDROW_ACTIVATION_SWISH 22

// `x + b` below `−a`, `x − b` above `a`, and otherwise zero.
#define WINDROW_ACTIVATION_SHRINK 23

// The result replaces the output, which is not read.
#define WINDROW_COMBINE_REPLACE 0

#define WINDROW_COMBINE_ADD 1

#define WINDROW_COMBINE_MULTIPLY 2

// `float` by `float`, into `float`.
#define WINDROW_GEMM_F32 1

// `int16_t` by `int16_t`, into `int32_t`.
#define WINDROW_GEMM_I16 2

// `uint8_t` by `int8_t`, into `int32_t`.
#define WINDROW_GEMM_U8 3

// `int8_t` by `int8_t`, into `int32_t`.
#define WINDROW_GEMM_I8 4

// Neighbours turn together, as in GGUF's Llama.
#define WINDROW_PAIRS_ADJACENT 1

// Values half the rotated width apart turn together, as in Hugging Face's models.
#define WINDROW_PAIRS_HALVES 2

// `WINDROW_OK`, or why a call failed. Later releases may add codes.
typedef int32_t windrow_status;

// How keys and values are stored: a `WINDROW_CACHE_*`.
typedef uint32_t windrow_cache_format;

// Where a call that fails says why. One that succeeds leaves it alone.
typedef struct {
  // UTF-8 that ends with a zero. A longer message is cut.
  char message[1024];
} windrow_error;

// The instruction sets that kernels may use: `WINDROW_CPU_*`, joined with `|`.
//
// The caller vouches that the processor has them. Each implies those that it builds on, and those
// of another architecture or of a later release are passed over.
typedef uint64_t windrow_cpu;

// How a row of weights is stored: a `WINDROW_FORMAT_*`.
typedef uint32_t windrow_format;

// A kernel that multiplies M×K by K×N. It may be copied and shared, and needs no freeing.
//
// Any part of the output can be computed on its own, if it starts on multiples of the steps and
// ends on them or at the edge. Packed operands need no alignment, though 64 bytes is fastest. Their
// layout is private and may change with any release, so never store them.
typedef struct {
  // The operation, its types and tile, and last the instruction set.
  char name[96];
  size_t m_step;
  size_t n_step;
  // The depth of a `windrow_gemm_run` must be a multiple of it. It is 1 for other kernels.
  size_t k_step;
  // Private.
  size_t id;
} windrow_kernel;

// A matrix of `channels` outputs (N) by `depth` inputs (K), with its bias.
typedef struct {
  windrow_format format;
  // Whether it is stored K×N, with a row for each depth. Block formats cannot be.
  bool transposed;
  size_t channels;
  size_t depth;
  const void *data;
  size_t size;
  // The bytes from one stored row to the next, or 0 if there are no gaps.
  size_t row_size;
  // One for each channel in the per-channel formats, and otherwise NULL.
  const float *scales;
  // One for each channel, or NULL.
  const float *bias;
} windrow_weights;

// A function that is applied to each value.
typedef struct {
  // A `WINDROW_ACTIVATION_*`, whose comment says what `a` and `b` are.
  uint32_t kind;
  float a;
  float b;
} windrow_activation;

// The steps after the bias, in order. All zeros do nothing.
typedef struct {
  windrow_activation activation;
  // How the result meets what the output holds: a `WINDROW_COMBINE_*`.
  uint32_t combine;
  // Whether what is written is limited to `min…max`.
  bool clamp;
  float min;
  float max;
} windrow_epilogue;

#define WINDROW_CACHE_F16 1

#define WINDROW_CACHE_INT8 2

#define WINDROW_CPU_PORTABLE 0

// AVX2, FMA and F16C.
#define WINDROW_CPU_AVX2 (1 << 0)

// AVX-512 F, BW, DQ and VL.
#define WINDROW_CPU_AVX512 (1 << 1)

#define WINDROW_CPU_AVX512VNNI (1 << 2)

#define WINDROW_CPU_NEON (1 << 3)

#define WINDROW_CPU_FP16 (1 << 4)

#define WINDROW_CPU_DOTPROD (1 << 5)

#define WINDROW_CPU_BF16 (1 << 6)

#define WINDROW_CPU_I8MM (1 << 7)

#define WINDROW_CPU_SVE (1 << 8)

// SVE2 with its int8 matrix multiplication.
#define WINDROW_CPU_SVE2 (1 << 9)

#define WINDROW_CPU_SME2 (1 << 10)

#define WINDROW_OK 0

// A pointer that is needed is NULL.
#define WINDROW_NULL_POINTER 1

// A size, type, option or input is wrong.
#define WINDROW_INVALID_ARGUMENT 2

// A model is missing, cannot be read or downloaded, or is corrupt.
#define WINDROW_BAD_MODEL 3

// A model may be sound, but uses what is not implemented.
#define WINDROW_UNSUPPORTED 4

// Memory or a thread was refused.
#define WINDROW_OUT_OF_RESOURCES 5

// A fault in windrow: it panicked. Free the handles that the call could change.
#define WINDROW_INTERNAL_ERROR 6

#define WINDROW_FORMAT_F32 1

#define WINDROW_FORMAT_F16 2

#define WINDROW_FORMAT_BF16 3

// Two's-complement nibbles, low nibble first, with a scale for each channel.
#define WINDROW_FORMAT_INT4_CHANNEL 4

// Signed bytes, with a scale for each channel.
#define WINDROW_FORMAT_INT8_CHANNEL 5

// This and the following are GGUF's blocks, byte for byte.
#define WINDROW_FORMAT_Q4_0 6

#define WINDROW_FORMAT_Q4_1 7

#define WINDROW_FORMAT_Q5_0 8

#define WINDROW_FORMAT_Q5_1 9

#define WINDROW_FORMAT_Q8_0 10

#define WINDROW_FORMAT_Q2_K 11

#define WINDROW_FORMAT_Q3_K 12

#define WINDROW_FORMAT_Q4_K 13

#define WINDROW_FORMAT_Q5_K 14

#define WINDROW_FORMAT_Q6_K 15

#define WINDROW_FORMAT_IQ4_NL 16

#define WINDROW_FORMAT_IQ4_XS 17

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The cache of one key-value head is a run of tiles. This gives the positions and the bytes in a
// tile, and the floats of scratch that a run needs.
windrow_status windrow_attention_sizes(windrow_cache_format format,
                                       size_t head_len,
                                       size_t *tile_positions,
                                       size_t *tile_size,
                                       size_t *scratch_len,
                                       windrow_error *error);

// Writes one position's key and value into `slot` of a tile.
windrow_status windrow_attention_store(windrow_cpu cpu,
                                       windrow_cache_format format,
                                       const float *key,
                                       const float *value,
                                       size_t head_len,
                                       size_t slot,
                                       void *tile,
                                       size_t tile_size,
                                       windrow_error *error);

// Computes `softmax(scale × queries · keys) · values` for `heads` that share one key-value head.
//
// `queries` and `output` have a row for each token, with the heads side by side. The first token
// stands at `first_position`. Each sees the last `window` positions up to its own, or all if that
// is 0, and they must have been stored.
windrow_status windrow_attention_run(windrow_cpu cpu,
                                     windrow_cache_format format,
                                     size_t tokens,
                                     size_t heads,
                                     size_t head_len,
                                     const float *queries,
                                     size_t queries_stride,
                                     float scale,
                                     size_t first_position,
                                     size_t window,
                                     const void *const *tiles,
                                     size_t tile_count,
                                     size_t tile_size,
                                     float *output,
                                     size_t output_stride,
                                     float *scratch,
                                     size_t scratch_len,
                                     windrow_error *error);

// The fastest kernel for `float` activations, which it packs, by weights in `format`, into `float`.
windrow_status windrow_matmul_select(windrow_cpu cpu,
                                     windrow_format format,
                                     windrow_kernel *kernel,
                                     windrow_error *error);

// The fastest kernel for `f16` activations by `f16` weights, into `f16`.
windrow_status windrow_matmul_f16_select(windrow_cpu cpu,
                                         windrow_kernel *kernel,
                                         windrow_error *error);

// The fastest kernel for plain matrices of `types`, a `WINDROW_GEMM_*`. Integer sums are exact,
// but wrap.
windrow_status windrow_gemm_select(windrow_cpu cpu,
                                   uint32_t types,
                                   windrow_kernel *kernel,
                                   windrow_error *error);

// The bytes that packed activations take. Only `windrow_matmul_select`'s kernels pack them.
windrow_status windrow_packed_lhs_size(const windrow_kernel *kernel,
                                       size_t rows,
                                       size_t depth,
                                       size_t *size,
                                       windrow_error *error);

// The byte of the packed activations at which `row`, a multiple of `m_step`, starts.
windrow_status windrow_packed_lhs_offset(const windrow_kernel *kernel,
                                         size_t row,
                                         size_t depth,
                                         size_t *offset,
                                         windrow_error *error);

// The bytes that the packed right operand takes.
windrow_status windrow_packed_rhs_size(const windrow_kernel *kernel,
                                       size_t columns,
                                       size_t depth,
                                       size_t *size,
                                       windrow_error *error);

// The byte of the packed right operand at which `column`, a multiple of `n_step`, starts.
windrow_status windrow_packed_rhs_offset(const windrow_kernel *kernel,
                                         size_t column,
                                         size_t depth,
                                         size_t *offset,
                                         windrow_error *error);

// Quantises and packs activations.
windrow_status windrow_matmul_pack_lhs(const windrow_kernel *kernel,
                                       size_t rows,
                                       size_t depth,
                                       const float *input,
                                       size_t input_stride,
                                       void *packed,
                                       size_t packed_size,
                                       windrow_error *error);

// Packs weights and their bias, for `windrow_matmul_run` or `windrow_matmul_f16_run`.
windrow_status windrow_matmul_pack_rhs(const windrow_kernel *kernel,
                                       const windrow_weights *weights,
                                       void *packed,
                                       size_t packed_size,
                                       windrow_error *error);

// Computes `rows` by `columns` of output, from packed operands that start at its first row and
// column. `epilogue` may be NULL.
windrow_status windrow_matmul_run(const windrow_kernel *kernel,
                                  size_t rows,
                                  size_t columns,
                                  size_t depth,
                                  const void *lhs,
                                  size_t lhs_size,
                                  const void *rhs,
                                  size_t rhs_size,
                                  float *output,
                                  size_t output_stride,
                                  const windrow_epilogue *epilogue,
                                  windrow_error *error);

// The same for `f16` numbers, given as their bits. The result is limited to `min…max`.
windrow_status windrow_matmul_f16_run(const windrow_kernel *kernel,
                                      size_t rows,
                                      size_t columns,
                                      size_t depth,
                                      const uint16_t *input,
                                      size_t input_stride,
                                      const void *rhs,
                                      size_t rhs_size,
                                      uint16_t *output,
                                      size_t output_stride,
                                      float min,
                                      float max,
                                      windrow_error *error);

// Packs a K×N matrix, or an N×K one if it is `transposed`. Zeros pad its depth to `k_step`.
windrow_status windrow_gemm_pack_rhs(const windrow_kernel *kernel,
                                     size_t columns,
                                     size_t depth,
                                     const void *rhs,
                                     size_t rhs_stride,
                                     bool transposed,
                                     void *packed,
                                     size_t packed_size,
                                     windrow_error *error);

// Computes `rows` by `columns` of output, from a packed right operand that starts at its first
// column. `bias` has a number of the output's type for each column, or is NULL. With `accumulate`,
// the result is added to the output.
windrow_status windrow_gemm_run(const windrow_kernel *kernel,
                                size_t rows,
                                size_t columns,
                                size_t depth,
                                const void *input,
                                size_t input_stride,
                                const void *rhs,
                                size_t rhs_size,
                                const void *bias,
                                void *output,
                                size_t output_stride,
                                bool accumulate,
                                windrow_error *error);

// Applies `activation` to each value.
windrow_status windrow_activate(windrow_cpu cpu,
                                windrow_activation activation,
                                float *values,
                                size_t len,
                                windrow_error *error);

// Turns scores into probabilities.
windrow_status windrow_softmax(windrow_cpu cpu, float *values, size_t len, windrow_error *error);

// Replaces each `x` with `x ÷ √(mean(x²) + epsilon) × gain`.
windrow_status windrow_rms_norm(windrow_cpu cpu,
                                float *values,
                                const float *gain,
                                size_t len,
                                float epsilon,
                                windrow_error *error);

// Replaces each `x` with `(x − mean) ÷ √(variance + epsilon) × gain + bias`.
windrow_status windrow_layer_norm(windrow_cpu cpu,
                                  float *values,
                                  const float *gain,
                                  const float *bias,
                                  size_t len,
                                  float epsilon,
                                  windrow_error *error);

// Rotates the first `width` values of each head of `head_len` among the `len` in `heads`.
//
// Each value becomes `itself × cosine + its partner × sine`. So both places of a pair hold the
// cosine of its angle; the first holds minus the sine, and the second the sine.
windrow_status windrow_rope(windrow_cpu cpu,
                            uint32_t pairs,
                            float *heads,
                            size_t len,
                            size_t head_len,
                            const float *cosines,
                            const float *sines,
                            size_t width,
                            windrow_error *error);

// The bytes that hold a row of `len` weights.
windrow_status windrow_row_size(windrow_format format,
                                size_t len,
                                size_t *size,
                                windrow_error *error);

// Writes `len` weights as one row of `Q4_0`, `Q8_0` or a per-channel format.
//
// Each weight's squared error counts as much as its `importance`, which must be positive. `scale`
// gets the channel's scale in a per-channel format, and otherwise 1.
windrow_status windrow_quantize_row(windrow_cpu cpu,
                                    windrow_format format,
                                    const float *values,
                                    const float *importance,
                                    size_t len,
                                    void *row,
                                    size_t row_size,
                                    float *scale,
                                    windrow_error *error);

// Writes the real weights of one channel. `len` must be their depth.
windrow_status windrow_dequantize_row(const windrow_weights *weights,
                                      size_t channel,
                                      float *values,
                                      size_t len,
                                      windrow_error *error);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* WINDROW_KERNELS_H */
