// mscr: erasure coding with the least possible repair traffic. MIT OR Apache-2.0.
//
// The contract of every function:
// - A pointer is null or valid for the count or length that goes with it, and a string ends with a
//   zero. A handle is null or came from this library and has not been freed.
// - No other thread writes to a buffer during the call, or reads one that the call writes.
// - Null pointers, and outputs that overlap another buffer, are refused. An array or buffer of
//   length 0 may be null. Buffers need no alignment, and the library keeps no pointer to them,
//   except in the handle of mscr_begin.
// - A function that lists sets `count` to the list's length. With a null `out` and a `capacity`
//   of 0, that is all it does.
// - After a failure, mscr_last_error() has the reason and the outputs hold nothing of use.
// - Any number of threads may share a code, a geometry or any plan, but not a builder.

#ifndef MSCR_H
#define MSCR_H

// Generated from capi/src by `make -C capi header`.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The family that repairs at the cut-set bound with few rows.
#define MSCR_FAMILY_PAIRED 1

// The family for wide stripes.
#define MSCR_FAMILY_DIAGONAL 2

// Reed-Solomon, by default with the matrix of reed-solomon-erasure.
#define MSCR_FAMILY_RS 3

// The codes of Ye and Barg's paper.
#define MSCR_FAMILY_PAPER 4

// The family with the fewest rows and reads, for helpers that only read.
#define MSCR_FAMILY_COUPLED 5

// The matrix of Backblaze, klauspost and reed-solomon-erasure. The default.
#define MSCR_MATRIX_BACKBLAZE 1

// The matrix of ISA-L's `gf_gen_cauchy1_matrix`.
#define MSCR_MATRIX_ISAL_CAUCHY 2

// The matrix of ISA-L's `gf_gen_rs_matrix`, at the shapes where it survives every loss.
#define MSCR_MATRIX_ISAL_VANDERMONDE 3

// Jerasure's `reed_sol_van` with w = 8.
#define MSCR_MATRIX_JERASURE 4

// The matrix of zfec.
#define MSCR_MATRIX_ZFEC 5

// A repair moves the fewest bytes over the network. The default.
#define MSCR_PREFER_TRAFFIC 1

// A repair reads the fewest bytes from the helpers' disks.
#define MSCR_PREFER_READS 2

// As `MSCR_PREFER_TRAFFIC`, and one lost Reed-Solomon shard is repaired from a few bits of each
// byte of the others, which read their whole shards. Share such a plan by `mscr_plan_to_bytes`.
#define MSCR_PREFER_TRACES 3

// How a call ended. Later versions may add values.
typedef enum mscr_status {
  // It worked.
  MSCR_STATUS_OK = 0,
  // A pointer is null or misaligned, or its length cannot be.
  MSCR_STATUS_BAD_POINTER = 1,
  // An output overlaps another buffer.
  MSCR_STATUS_OVERLAP = 2,
  // The array for a list is too short; the count says how long it must be.
  MSCR_STATUS_CAPACITY = 3,
  // No code or plan has these parameters.
  MSCR_STATUS_INVALID_PARAMETER = 4,
  // The code would have too many rows; use another family.
  MSCR_STATUS_TOO_MANY_ROWS = 5,
  // A shard index is out of range or given twice, or the number of shards is wrong.
  MSCR_STATUS_BAD_SHARD = 6,
  // A shard or message has the wrong length.
  MSCR_STATUS_BAD_LENGTH = 7,
  // Fewer than `data_shards` shards are left.
  MSCR_STATUS_TOO_FEW_SHARDS = 8,
  // A message is missing, or is not part of the plan.
  MSCR_STATUS_BAD_MESSAGE = 9,
  // MSCR_KERNEL names a kernel that this processor cannot run.
  MSCR_STATUS_KERNEL = 10,
  // Work space could not be allocated.
  MSCR_STATUS_OUT_OF_MEMORY = 11,
  // The library computed a wrong answer: do not use it on this machine.
  MSCR_STATUS_SELF_TEST = 12,
  // A bug in the library.
  MSCR_STATUS_INTERNAL = 13,
  // Some wanted bytes cannot be had from what is available.
  MSCR_STATUS_UNRECOVERABLE = 14,
  // The sources of a checked decode disagree, and are too few to tell which are wrong.
  MSCR_STATUS_INCONSISTENT = 15,
} mscr_status;

// The options of a code that is not yet built. Those that are left out are picked for you.
typedef struct mscr_builder mscr_builder;

// An erasure code.
typedef struct mscr_code mscr_code;

// The code and the sizes of one object, or of one block of a store that cuts its own. A stripe's
// bytes, padded with zeros, are its data shards end to end. Only the last stripe may be short.
typedef struct mscr_geometry mscr_geometry;

// A shard between the two rounds. Its buffer must stay where it is, and as it is.
typedef struct mscr_half_repaired mscr_half_repaired;

// How to repair some lost shards. Each node makes the same one, or reads it from bytes.
typedef struct mscr_plan mscr_plan;

// The bytes to fetch so as to have some wanted bytes, and how to make those from them. It serves
// every stripe of the same length and pattern. Later versions may choose other reads.
typedef struct mscr_read_plan mscr_read_plan;

// The bytes of the parity that a change to some bytes of a data shard reaches, and their update.
typedef struct mscr_update_plan mscr_update_plan;

// A shard and its place in the stripe: the data shards come first.
typedef struct mscr_shard {
  // Counts from 0.
  size_t index;
  // Only read, where the shard is an input.
  uint8_t *bytes;
} mscr_shard;

// What the surplus sources of a checked decode say about the bytes that it rebuilt.
typedef struct mscr_verdict {
  // False if there was no surplus, so that the sources were trusted.
  bool checked;
  // True if they were checked and agree. Otherwise a checked result was corrected.
  bool agreed;
  // How many sources are named as wrong. A read plan may correct without naming any.
  size_t wrong_count;
} mscr_verdict;

// The sizes of a geometry, in bytes.
typedef struct mscr_sizes {
  // Of the object.
  uint64_t object_len;
  // The number of stripes.
  uint64_t stripes;
  // What each of the n places stores: its shards of all stripes.
  uint64_t stored_len;
  // The zeros that follow the object in the data shards.
  uint64_t padding;
  // Of the object in a full stripe.
  size_t stripe_len;
  // Of a row in a full stripe.
  size_t row_len;
  // Full stripes, and then any multiple of this, need no padding.
  size_t granularity;
  // The least that the store reads.
  size_t unit;
} mscr_sizes;

// Adjacent bytes of one shard.
typedef struct mscr_extent {
  // The shard, counted from 0.
  size_t index;
  // The first of them.
  size_t offset;
  // How many.
  size_t len;
} mscr_extent;

// How a store reads. All zeros means single bytes, free requests and no spares.
typedef struct mscr_read_options {
  // Every read is whole blocks of so many bytes, counted from the start of the shard. The last
  // may be short. A block with a bad byte in it is not read.
  size_t unit;
  // Each read counts as so many more bytes. The plan then reads through gaps up to that long, and
  // asks fewer helpers for more where that is cheaper.
  size_t request_cost;
  // Adds reads, so that any so many helpers may fail to answer, or be checked.
  size_t spares;
} mscr_read_options;

// One message of a repair. It belongs to round two if `from` is a lost shard.
typedef struct mscr_link {
  // The shard of the sender.
  size_t from;
  // The lost shard whose new node receives it.
  size_t to;
  // Its length in bytes.
  size_t len;
} mscr_link;

// Adjacent bytes of a shard.
typedef struct mscr_range {
  // The first of them.
  size_t offset;
  // How many.
  size_t len;
} mscr_range;

// Adjacent bytes of one shard that have been fetched, and where they lie in it.
typedef struct mscr_fetched {
  // The shard, counted from 0.
  size_t index;
  // The place of the first byte, counted from the start of the shard.
  size_t offset;
  // The bytes.
  const uint8_t *bytes;
  // How many.
  size_t len;
} mscr_fetched;

// A link of the plan, with a buffer of the link's length.
typedef struct mscr_message {
  // The shard of the sender.
  size_t from;
  // The lost shard whose new node receives it.
  size_t to;
  // Only read in an inbox, and overwritten in an outbox.
  uint8_t *bytes;
  // The length of the buffer.
  size_t len;
} mscr_message;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Starts the options of a code. Whether they fit together is checked by `mscr_builder_build`.
mscr_status mscr_builder_new(size_t data_shards,
                             size_t parity_shards,
                             struct mscr_builder **out);

// Sets the family to one of the `MSCR_FAMILY_` constants.
mscr_status mscr_builder_family(struct mscr_builder *builder, uint32_t family);

// Sets the field to GF(2^bits), with 8 or 16 bits.
mscr_status mscr_builder_field(struct mscr_builder *builder, uint32_t bits);

// Sets the most helpers that a repair can use, for `paired`, `coupled` and `diagonal`.
mscr_status mscr_builder_max_helpers(struct mscr_builder *builder, size_t helpers);

// Sets the number of digits of a `coupled` or `diagonal` code.
mscr_status mscr_builder_digits(struct mscr_builder *builder, size_t digits);

// Asks for an `rs` code with the matrix of one of the `MSCR_MATRIX_` constants.
mscr_status mscr_builder_matrix(struct mscr_builder *builder, uint32_t matrix);

// Asks for an `rs` code with your own matrix over GF(2^8), modulo 0x11D: for each parity shard in
// turn, a coefficient for each data shard.
mscr_status mscr_builder_custom_matrix(struct mscr_builder *builder,
                                       const uint8_t *coefficients,
                                       size_t count);

// Adds a part to a `paper` code: optimal repair of the shards `lost` from `helpers` helpers.
mscr_status mscr_builder_set(struct mscr_builder *builder,
                             const size_t *lost,
                             size_t lost_count,
                             size_t helpers);

// Adds a part to a `paper` code for every set of `lost_count` shards.
mscr_status mscr_builder_any(struct mscr_builder *builder, size_t lost_count, size_t helpers);

// Adds a part to a `paper` code for every lost set and every number of helpers.
mscr_status mscr_builder_universal(struct mscr_builder *builder);

// Gives the object's length, so that a small object gets a code with fewer rows.
mscr_status mscr_builder_object_len(struct mscr_builder *builder, uint64_t len);

// Builds a code. The builder stays usable, and the code does not depend on it.
mscr_status mscr_builder_build(const struct mscr_builder *builder, struct mscr_code **out);

// Frees a builder. Null is ignored.
void mscr_builder_free(struct mscr_builder *builder);

// As `mscr_reconstruct`, but holds all the shards in `have` to each other. One more than
// `data_shards` shows whether they agree, and each two more name one that is wrong. If they
// disagree beyond that, the status is `MSCR_STATUS_INCONSISTENT`.
//
// `want` may name a shard of `have`, with a buffer of its own, to get it as it should be. `wrong`
// is null, or gets a flag for each of the code's shards.
mscr_status mscr_reconstruct_checked(const struct mscr_code *code,
                                     const struct mscr_shard *have,
                                     size_t have_count,
                                     const struct mscr_shard *want,
                                     size_t want_count,
                                     size_t shard_len,
                                     struct mscr_verdict *verdict,
                                     bool *wrong);

// Makes the default code for these numbers of shards. `mscr_builder_new` offers the options.
// Its parity is not Reed-Solomon's: for shards that another library wrote, use `MSCR_FAMILY_RS`.
mscr_status mscr_code_new(size_t data_shards, size_t parity_shards, struct mscr_code **out);

// Sets how many bytes the whole process may keep of prepared tables and plans.
void mscr_set_cache_budget(size_t bytes);

// Frees a code. Its plans stay usable. Null is ignored.
void mscr_code_free(struct mscr_code *code);

// The number of data shards; 0 for a null code.
size_t mscr_code_data_shards(const struct mscr_code *code);

// The number of parity shards; 0 for a null code.
size_t mscr_code_parity_shards(const struct mscr_code *code);

// The `MSCR_FAMILY_` constant of the code; 0 for a null code.
uint32_t mscr_code_family(const struct mscr_code *code);

// The `MSCR_MATRIX_` constant of an `rs` code; 0 for your own matrix, and any other or null code.
uint32_t mscr_code_matrix(const struct mscr_code *code);

// The bits of a symbol, 8 or 16; 0 for a null code.
uint32_t mscr_code_field(const struct mscr_code *code);

// The most helpers that a repair can use; 0 for a null code.
size_t mscr_code_max_helpers(const struct mscr_code *code);

// The number of digits in a row number; 0 for a null code.
size_t mscr_code_digits(const struct mscr_code *code);

// The number of rows of a shard; 0 for a null code.
size_t mscr_code_rows(const struct mscr_code *code);

// Gives the least valid shard length with which the data shards hold `object_len` bytes.
mscr_status mscr_code_shard_len(const struct mscr_code *code,
                                size_t object_len,
                                size_t *shard_len);

// Overwrites all parity shards with the parity of all data shards.
mscr_status mscr_encode(const struct mscr_code *code,
                        const uint8_t *const *data,
                        uint8_t *const *parity,
                        size_t shard_len);

// Sets `intact` to whether all shards, data then parity, pass the parity checks.
mscr_status mscr_verify(const struct mscr_code *code,
                        const uint8_t *const *shards,
                        size_t shard_len,
                        bool *intact);

// Overwrites the shards in `want`, from `data_shards` or more others in any order. It trusts
// their bytes. In every family but `rs`, slices of shards give wrong bytes and no error;
// `mscr_geometry_reconstruct` refuses them.
mscr_status mscr_reconstruct(const struct mscr_code *code,
                             const struct mscr_shard *have,
                             size_t have_count,
                             const struct mscr_shard *want,
                             size_t want_count,
                             size_t shard_len);

// Brings all parity shards up to date after data shard `index` changed.
mscr_status mscr_update(const struct mscr_code *code,
                        size_t index,
                        const uint8_t *old_data,
                        const uint8_t *new_data,
                        uint8_t *const *parity,
                        size_t shard_len);

// Adds data shard `index` to all parity shards. They begin as zeros, and are complete when every
// data shard has been added once.
mscr_status mscr_accumulate(const struct mscr_code *code,
                            size_t index,
                            const uint8_t *data,
                            uint8_t *const *parity,
                            size_t shard_len);

// Cuts an object into the shortest stripes that hold `stripe_len` bytes, or 1 MiB if that is 0.
// `unit` is the least that the store reads: a page or a checksum block, or 1 if it has none.
//
// Every row of a full stripe is whole units, and of a short last one whole cache lines. An object
// that cannot fill the rows of the builder's code gets one with fewer, down to `rs`. Later
// versions may choose otherwise, so store the geometry and not these arguments.
mscr_status mscr_geometry_new(const struct mscr_builder *builder,
                              uint64_t object_len,
                              size_t unit,
                              size_t stripe_len,
                              struct mscr_geometry **out);

// Makes the geometry of exactly this code, with rows of `row_len` bytes and the least padding.
mscr_status mscr_geometry_packed(const struct mscr_code *code,
                                 uint64_t object_len,
                                 size_t row_len,
                                 struct mscr_geometry **out);

// Frees a geometry. Null is ignored.
void mscr_geometry_free(struct mscr_geometry *geometry);

// Lists the bytes that describe the geometry and its code. Every later version reads them.
mscr_status mscr_geometry_to_bytes(const struct mscr_geometry *geometry,
                                   uint8_t *out,
                                   size_t capacity,
                                   size_t *count);

// Makes the geometry that `mscr_geometry_to_bytes` described.
mscr_status mscr_geometry_from_bytes(const uint8_t *bytes,
                                     size_t len,
                                     struct mscr_geometry **out);

// The code that was picked; null for a null geometry. It lives as long as the geometry, and is
// not to be freed.
const struct mscr_code *mscr_geometry_code(const struct mscr_geometry *geometry);

// Gives the sizes that hold for the whole object.
mscr_status mscr_geometry_sizes(const struct mscr_geometry *geometry, struct mscr_sizes *out);

// The length of each shard of a stripe; 0 past the last, and for a null geometry.
size_t mscr_geometry_shard_len(const struct mscr_geometry *geometry, uint64_t stripe);

// Lists where a stripe holds its part of `len` bytes of the object, from `offset`, in the
// object's order. These are what to want of a read plan.
mscr_status mscr_geometry_extents(const struct mscr_geometry *geometry,
                                  uint64_t stripe,
                                  uint64_t offset,
                                  uint64_t len,
                                  struct mscr_extent *out,
                                  size_t capacity,
                                  size_t *count);

// Encodes a stripe in one buffer with room for all its shards, which starts with the stripe's
// bytes of the object. The rest is overwritten with padding and parity.
mscr_status mscr_geometry_encode_in_place(const struct mscr_geometry *geometry,
                                          uint64_t stripe,
                                          uint8_t *buffer,
                                          size_t len);

// As `mscr_encode`, but refuses any other length than the stripe's.
mscr_status mscr_geometry_encode(const struct mscr_geometry *geometry,
                                 uint64_t stripe,
                                 const uint8_t *const *data,
                                 uint8_t *const *parity,
                                 size_t shard_len);

// As `mscr_reconstruct`, but refuses any other length than the stripe's. Given all shards but
// one, it takes the family's cheap repair.
mscr_status mscr_geometry_reconstruct(const struct mscr_geometry *geometry,
                                      uint64_t stripe,
                                      const struct mscr_shard *have,
                                      size_t have_count,
                                      const struct mscr_shard *want,
                                      size_t want_count,
                                      size_t shard_len);

// As `mscr_reconstruct_checked`, but refuses any other length than the stripe's.
mscr_status mscr_geometry_reconstruct_checked(const struct mscr_geometry *geometry,
                                              uint64_t stripe,
                                              const struct mscr_shard *have,
                                              size_t have_count,
                                              const struct mscr_shard *want,
                                              size_t want_count,
                                              size_t shard_len,
                                              struct mscr_verdict *verdict,
                                              bool *wrong);

// As `mscr_read_plan_with`, for a stripe. Every read is whole units of the geometry, unless
// `options` have a unit of their own. They may be null.
mscr_status mscr_geometry_read_plan(const struct mscr_geometry *geometry,
                                    uint64_t stripe,
                                    const struct mscr_extent *want,
                                    size_t want_count,
                                    const size_t *available,
                                    size_t available_count,
                                    const struct mscr_extent *bad,
                                    size_t bad_count,
                                    const struct mscr_read_options *options,
                                    struct mscr_read_plan **out);

// Plans the repair of the shards `lost`, with helpers taken from `available`.
mscr_status mscr_plan_new(const struct mscr_code *code,
                          const size_t *lost,
                          size_t lost_count,
                          const size_t *available,
                          size_t available_count,
                          struct mscr_plan **out);

// As `mscr_plan_new`, with one of the `MSCR_PREFER_` constants for what to save first. With
// `MSCR_PREFER_TRACES` it is `mscr_plan_best`.
mscr_status mscr_plan_preferring(const struct mscr_code *code,
                                 const size_t *lost,
                                 size_t lost_count,
                                 const size_t *available,
                                 size_t available_count,
                                 uint32_t prefer,
                                 struct mscr_plan **out);

// As `mscr_plan_preferring`, with the cheapest choices that this version can find. Later ones may
// choose otherwise, so one node makes the plan and sends the others `mscr_plan_to_bytes`.
mscr_status mscr_plan_best(const struct mscr_code *code,
                           const size_t *lost,
                           size_t lost_count,
                           const size_t *available,
                           size_t available_count,
                           uint32_t prefer,
                           struct mscr_plan **out);

// Lists bytes that hold the code, the shards and the planner's choices, with a checksum. Every
// later version reads them.
mscr_status mscr_plan_to_bytes(const struct mscr_plan *plan,
                               uint8_t *out,
                               size_t capacity,
                               size_t *count);

// Makes the plan that `mscr_plan_to_bytes` described. It refuses one that is damaged, is for
// another code than `code`, or would not rebuild its lost shards.
mscr_status mscr_plan_from_bytes(const struct mscr_code *code,
                                 const uint8_t *bytes,
                                 size_t len,
                                 struct mscr_plan **out);

// Frees a plan. Null is ignored.
void mscr_plan_free(struct mscr_plan *plan);

// A number for the parties of a repair to compare before they start. It is the same in later
// versions; 0 for a null plan.
uint64_t mscr_plan_id(const struct mscr_plan *plan);

// Whether there were too few helpers for the code's best scheme; false for a null plan.
bool mscr_plan_is_degraded(const struct mscr_plan *plan);

// Whether a helper's message is just its read ranges, one after the other; false for a null plan.
bool mscr_plan_is_verbatim(const struct mscr_plan *plan);

// Lists the shards that it rebuilds, in ascending order.
mscr_status mscr_plan_lost(const struct mscr_plan *plan,
                           size_t *out,
                           size_t capacity,
                           size_t *count);

// Lists the helpers in ascending order.
mscr_status mscr_plan_helpers(const struct mscr_plan *plan,
                              size_t *out,
                              size_t capacity,
                              size_t *count);

// Lists the messages of both rounds, ordered by sender, then receiver.
mscr_status mscr_plan_links(const struct mscr_plan *plan,
                            size_t shard_len,
                            struct mscr_link *out,
                            size_t capacity,
                            size_t *count);

// Lists the only bytes of a helper's shard that `mscr_send` looks at.
mscr_status mscr_plan_read_ranges(const struct mscr_plan *plan,
                                  size_t helper,
                                  size_t shard_len,
                                  struct mscr_range *out,
                                  size_t capacity,
                                  size_t *count);

// Plans the fewest reads that give the extents in `want`, whether those are lost or not. It reads
// only from the shards in `available`, and none of the extents in `bad`.
mscr_status mscr_read_plan_new(const struct mscr_code *code,
                               size_t shard_len,
                               const struct mscr_extent *want,
                               size_t want_count,
                               const size_t *available,
                               size_t available_count,
                               const struct mscr_extent *bad,
                               size_t bad_count,
                               struct mscr_read_plan **out);

// As `mscr_read_plan_new`, and the cheapest plan for a store that reads as `options` say.
mscr_status mscr_read_plan_with(const struct mscr_code *code,
                                size_t shard_len,
                                const struct mscr_extent *want,
                                size_t want_count,
                                const size_t *available,
                                size_t available_count,
                                const struct mscr_extent *bad,
                                size_t bad_count,
                                const struct mscr_read_options *options,
                                struct mscr_read_plan **out);

// Plans reads that give the whole shards in `want`, for a store that can only ask all its helpers
// for the same rows, and that plans again with those that answered, as Ceph does.
//
// - The rows depend on nothing but the code and `want`. Where they would save nothing, or the
//   helpers do not suffice for them, it reads at most `data_shards` shards whole.
// - With just the helpers that it named available, it names the same reads again.
// - For rows it names `spare` more helpers than it needs, if there are so many. One lost shard of
//   a `paired` code then needs no further reads if any `spare` of them fail.
// - It may name further ones, so that if fewer than `data_shards` of them answer, a plan without
//   those that failed reads whole shards. A store that adds whole shards to the answers therefore
//   never takes them for rows.
mscr_status mscr_read_plan_uniform(const struct mscr_code *code,
                                   size_t shard_len,
                                   const size_t *want,
                                   size_t want_count,
                                   const size_t *available,
                                   size_t available_count,
                                   size_t spare,
                                   struct mscr_read_plan **out);

// Frees a read plan. Null is ignored.
void mscr_read_plan_free(struct mscr_read_plan *plan);

// Lists the bytes to fetch, by shard and then by offset, with adjacent ones merged.
mscr_status mscr_read_plan_reads(const struct mscr_read_plan *plan,
                                 struct mscr_extent *out,
                                 size_t capacity,
                                 size_t *count);

// How many of the shards that the plan reads may fail, whichever they are. This is less than was
// asked for if too few are available, and 0 for a null plan.
size_t mscr_read_plan_spares(const struct mscr_read_plan *plan);

// Overwrites `want`, a buffer for each extent or shard that was wanted, in that order, from
// `fetched`, a buffer for each extent of `mscr_read_plan_reads`.
mscr_status mscr_read_plan_rebuild(const struct mscr_read_plan *plan,
                                   const uint8_t *const *fetched,
                                   size_t fetched_count,
                                   uint8_t *const *want,
                                   size_t want_count);

// As `mscr_read_plan_rebuild`, from pieces in any order that hold the reads: whole shards, say, or
// the blocks between a file's checksums. They are used where they lie, and bytes beyond the reads
// are ignored. The reads of up to `mscr_read_plan_spares` shards may be left out.
mscr_status mscr_read_plan_rebuild_from(const struct mscr_read_plan *plan,
                                        const struct mscr_fetched *fetched,
                                        size_t fetched_count,
                                        uint8_t *const *want,
                                        size_t want_count);

// As `mscr_read_plan_rebuild_from`, and tests the helpers against each other. Each that is left
// out uses up a spare. One spare that is left notices a wrong helper, and the status is then
// `MSCR_STATUS_INCONSISTENT`. Each two name one and do without it. `wrong` is null, or gets a flag
// for each of the code's shards.
mscr_status mscr_read_plan_rebuild_checked(const struct mscr_read_plan *plan,
                                           const struct mscr_fetched *fetched,
                                           size_t fetched_count,
                                           uint8_t *const *want,
                                           size_t want_count,
                                           struct mscr_verdict *verdict,
                                           bool *wrong);

// Adds to `want`, a buffer for each extent or shard that was wanted, what some `fetched` bytes
// contribute. Start from zeros and add each byte of the reads once, in any order and any pieces, to
// get what `mscr_read_plan_rebuild` gives. Sums that were made apart, with the same plan and so the
// same version of this library, are merged by XOR.
mscr_status mscr_read_plan_accumulate(const struct mscr_read_plan *plan,
                                      const struct mscr_fetched *fetched,
                                      size_t fetched_count,
                                      uint8_t *const *want,
                                      size_t want_count);

// A helper fills some or all of its messages from its shard.
mscr_status mscr_send(const struct mscr_plan *plan,
                      const uint8_t *shard,
                      size_t shard_len,
                      const struct mscr_message *outbox,
                      size_t outbox_count);

// As `mscr_send`, from `fetched` pieces that cover the helper's `mscr_plan_read_ranges`.
mscr_status mscr_send_from(const struct mscr_plan *plan,
                           size_t shard_len,
                           const struct mscr_fetched *fetched,
                           size_t fetched_count,
                           const struct mscr_message *outbox,
                           size_t outbox_count);

// Round one of the new node for shard `node`: from the helpers' messages it starts `shard`, and
// fills its messages to the other new nodes.
mscr_status mscr_solve(const struct mscr_plan *plan,
                       size_t node,
                       const struct mscr_message *inbox,
                       size_t inbox_count,
                       uint8_t *shard,
                       size_t shard_len,
                       const struct mscr_message *outbox,
                       size_t outbox_count);

// Round two: completes `shard`, as `mscr_solve` left it, from the other new nodes' messages. Any
// other buffer gets wrong bytes, and no error; `mscr_begin` rules that out.
mscr_status mscr_finish(const struct mscr_plan *plan,
                        size_t node,
                        const struct mscr_message *inbox,
                        size_t inbox_count,
                        uint8_t *shard,
                        size_t shard_len);

// As `mscr_solve`, and gives the handle that `mscr_half_repaired_finish` needs, so that round two
// cannot run without round one, or on another buffer.
mscr_status mscr_begin(const struct mscr_plan *plan,
                       size_t node,
                       const struct mscr_message *inbox,
                       size_t inbox_count,
                       uint8_t *shard,
                       size_t shard_len,
                       const struct mscr_message *outbox,
                       size_t outbox_count,
                       struct mscr_half_repaired **out);

// Round two: completes the shard of `mscr_begin` from the other new nodes' messages. After an
// error it may be called again.
mscr_status mscr_half_repaired_finish(const struct mscr_half_repaired *half,
                                      const struct mscr_message *inbox,
                                      size_t inbox_count);

// Frees the handle, and not the shard. Null is ignored.
void mscr_half_repaired_free(struct mscr_half_repaired *half);

// Repairs in one place: overwrites the lost shards in `want`, from all helpers' messages.
mscr_status mscr_repair(const struct mscr_plan *plan,
                        const struct mscr_message *inbox,
                        size_t inbox_count,
                        const struct mscr_shard *want,
                        size_t want_count,
                        size_t shard_len);

// The reason for this thread's last failure, in UTF-8; empty if there was none. It stays valid
// until the thread's next failure or its end.
const char *mscr_last_error(void);

// Checks the library against known answers on this processor. Call it at start-up.
mscr_status mscr_self_test(void);

// Lists the few bytes that describe the code. Every later version reads them.
mscr_status mscr_code_to_bytes(const struct mscr_code *code,
                               uint8_t *out,
                               size_t capacity,
                               size_t *count);

// Makes the code that `mscr_code_to_bytes` described.
mscr_status mscr_code_from_bytes(const uint8_t *bytes, size_t len, struct mscr_code **out);

// Lists the characters of a string that describes the code, such as "paired:10+4,d=11". They
// include its closing zero, and so does `count`. Every later version reads the string.
mscr_status mscr_code_to_string(const struct mscr_code *code,
                                char *out,
                                size_t capacity,
                                size_t *count);

// Makes the code that a string describes. Options that it leaves out are picked for you.
mscr_status mscr_code_from_string(const char *string, struct mscr_code **out);

// Plans the update after a change to `len` bytes at `offset` of data shard `index`.
mscr_status mscr_update_plan_new(const struct mscr_code *code,
                                 size_t shard_len,
                                 size_t index,
                                 size_t offset,
                                 size_t len,
                                 struct mscr_update_plan **out);

// Frees an update plan. Null is ignored.
void mscr_update_plan_free(struct mscr_update_plan *plan);

// Lists the bytes of the parity that change, by shard and then by offset.
mscr_status mscr_update_plan_parity(const struct mscr_update_plan *plan,
                                    struct mscr_extent *out,
                                    size_t capacity,
                                    size_t *count);

// Brings `parity`, a buffer for each extent of `mscr_update_plan_parity`, up to date. `old_data`
// and `new_data` hold just the bytes of the change.
mscr_status mscr_update_plan_apply(const struct mscr_update_plan *plan,
                                   const uint8_t *old_data,
                                   const uint8_t *new_data,
                                   uint8_t *const *parity,
                                   size_t parity_count);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* MSCR_H */
