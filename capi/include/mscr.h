// mscr: erasure coding with the least possible repair traffic. MIT OR Apache-2.0.
//
// The contract of every function:
// - A pointer is null or valid for the count or length that goes with it, and a string ends with a
//   zero. A handle is null or came from this library and has not been freed.
// - No other thread writes to a buffer during the call, or reads one that the call writes.
// - Null pointers, and outputs that overlap another buffer, are refused. An array or buffer of
//   length 0 may be null. Buffers need no alignment, and the library keeps no pointer to them.
// - A function that lists sets `count` to the list's length. With a null `out` and a `capacity`
//   of 0, that is all it does.
// - After a failure, mscr_last_error() has the reason and the outputs hold nothing of use.
// - Any number of threads may share a code or any plan, but not a builder.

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
} mscr_status;

// The options of a code that is not yet built. Those that are left out are picked for you.
typedef struct mscr_builder mscr_builder;

// An erasure code.
typedef struct mscr_code mscr_code;

// How to repair some lost shards. The same arguments give the same plan on every node.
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

// Adjacent bytes of one shard.
typedef struct mscr_extent {
  // The shard, counted from 0.
  size_t index;
  // The first of them.
  size_t offset;
  // How many.
  size_t len;
} mscr_extent;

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
enum mscr_status mscr_builder_new(size_t data_shards,
                                  size_t parity_shards,
                                  struct mscr_builder **out);

// Sets the family to one of the `MSCR_FAMILY_` constants.
enum mscr_status mscr_builder_family(struct mscr_builder *builder, uint32_t family);

// Sets the field to GF(2^bits), with 8 or 16 bits.
enum mscr_status mscr_builder_field(struct mscr_builder *builder, uint32_t bits);

// Sets the most helpers that a repair can use, for `paired`, `coupled` and `diagonal`.
enum mscr_status mscr_builder_max_helpers(struct mscr_builder *builder, size_t helpers);

// Sets the number of digits of a `coupled` or `diagonal` code.
enum mscr_status mscr_builder_digits(struct mscr_builder *builder, size_t digits);

// Asks for an `rs` code with the matrix of one of the `MSCR_MATRIX_` constants.
enum mscr_status mscr_builder_matrix(struct mscr_builder *builder, uint32_t matrix);

// Asks for an `rs` code with your own matrix over GF(2^8), modulo 0x11D: for each parity shard in
// turn, a coefficient for each data shard.
enum mscr_status mscr_builder_custom_matrix(struct mscr_builder *builder,
                                            const uint8_t *coefficients,
                                            size_t count);

// Adds a part to a `paper` code: optimal repair of the shards `lost` from `helpers` helpers.
enum mscr_status mscr_builder_set(struct mscr_builder *builder,
                                  const size_t *lost,
                                  size_t lost_count,
                                  size_t helpers);

// Adds a part to a `paper` code for every set of `lost_count` shards.
enum mscr_status mscr_builder_any(struct mscr_builder *builder, size_t lost_count, size_t helpers);

// Adds a part to a `paper` code for every lost set and every number of helpers.
enum mscr_status mscr_builder_universal(struct mscr_builder *builder);

// Gives the object's length, so that a small object gets a code with fewer rows.
enum mscr_status mscr_builder_object_len(struct mscr_builder *builder, uint64_t len);

// Builds a code. The builder stays usable, and the code does not depend on it.
enum mscr_status mscr_builder_build(const struct mscr_builder *builder, struct mscr_code **out);

// Frees a builder. Null is ignored.
void mscr_builder_free(struct mscr_builder *builder);

// Makes the default code for these numbers of shards. `mscr_builder_new` offers the options.
enum mscr_status mscr_code_new(size_t data_shards, size_t parity_shards, struct mscr_code **out);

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
enum mscr_status mscr_code_shard_len(const struct mscr_code *code,
                                     size_t object_len,
                                     size_t *shard_len);

// Overwrites all parity shards with the parity of all data shards.
enum mscr_status mscr_encode(const struct mscr_code *code,
                             const uint8_t *const *data,
                             uint8_t *const *parity,
                             size_t shard_len);

// Sets `intact` to whether all shards, data then parity, pass the parity checks.
enum mscr_status mscr_verify(const struct mscr_code *code,
                             const uint8_t *const *shards,
                             size_t shard_len,
                             bool *intact);

// Overwrites the shards in `want`, from `data_shards` or more others in any order.
enum mscr_status mscr_reconstruct(const struct mscr_code *code,
                                  const struct mscr_shard *have,
                                  size_t have_count,
                                  const struct mscr_shard *want,
                                  size_t want_count,
                                  size_t shard_len);

// Brings all parity shards up to date after data shard `index` changed.
enum mscr_status mscr_update(const struct mscr_code *code,
                             size_t index,
                             const uint8_t *old_data,
                             const uint8_t *new_data,
                             uint8_t *const *parity,
                             size_t shard_len);

// Adds data shard `index` to all parity shards. They begin as zeros, and are complete when every
// data shard has been added once.
enum mscr_status mscr_accumulate(const struct mscr_code *code,
                                 size_t index,
                                 const uint8_t *data,
                                 uint8_t *const *parity,
                                 size_t shard_len);

// Plans the repair of the shards `lost`, with helpers taken from `available`.
enum mscr_status mscr_plan_new(const struct mscr_code *code,
                               const size_t *lost,
                               size_t lost_count,
                               const size_t *available,
                               size_t available_count,
                               struct mscr_plan **out);

// As `mscr_plan_new`, with one of the `MSCR_PREFER_` constants for what to save first.
enum mscr_status mscr_plan_preferring(const struct mscr_code *code,
                                      const size_t *lost,
                                      size_t lost_count,
                                      const size_t *available,
                                      size_t available_count,
                                      uint32_t prefer,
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

// Lists the helpers in ascending order.
enum mscr_status mscr_plan_helpers(const struct mscr_plan *plan,
                                   size_t *out,
                                   size_t capacity,
                                   size_t *count);

// Lists the messages of both rounds, ordered by sender, then receiver.
enum mscr_status mscr_plan_links(const struct mscr_plan *plan,
                                 size_t shard_len,
                                 struct mscr_link *out,
                                 size_t capacity,
                                 size_t *count);

// Lists the only bytes of a helper's shard that `mscr_send` looks at.
enum mscr_status mscr_plan_read_ranges(const struct mscr_plan *plan,
                                       size_t helper,
                                       size_t shard_len,
                                       struct mscr_range *out,
                                       size_t capacity,
                                       size_t *count);

// Plans the fewest reads that give the extents in `want`, whether those are lost or not. It reads
// only from the shards in `available`, and none of the extents in `bad`.
enum mscr_status mscr_read_plan_new(const struct mscr_code *code,
                                    size_t shard_len,
                                    const struct mscr_extent *want,
                                    size_t want_count,
                                    const size_t *available,
                                    size_t available_count,
                                    const struct mscr_extent *bad,
                                    size_t bad_count,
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
enum mscr_status mscr_read_plan_uniform(const struct mscr_code *code,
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
enum mscr_status mscr_read_plan_reads(const struct mscr_read_plan *plan,
                                      struct mscr_extent *out,
                                      size_t capacity,
                                      size_t *count);

// Overwrites `want`, a buffer for each extent or shard that was wanted, in that order, from
// `fetched`, a buffer for each extent of `mscr_read_plan_reads`.
enum mscr_status mscr_read_plan_rebuild(const struct mscr_read_plan *plan,
                                        const uint8_t *const *fetched,
                                        size_t fetched_count,
                                        uint8_t *const *want,
                                        size_t want_count);

// A helper fills some or all of its messages from its shard.
enum mscr_status mscr_send(const struct mscr_plan *plan,
                           const uint8_t *shard,
                           size_t shard_len,
                           const struct mscr_message *outbox,
                           size_t outbox_count);

// Round one of the new node for shard `node`: from the helpers' messages it starts `shard`, and
// fills its messages to the other new nodes.
enum mscr_status mscr_solve(const struct mscr_plan *plan,
                            size_t node,
                            const struct mscr_message *inbox,
                            size_t inbox_count,
                            uint8_t *shard,
                            size_t shard_len,
                            const struct mscr_message *outbox,
                            size_t outbox_count);

// Round two: completes `shard`, as `mscr_solve` left it, from the other new nodes' messages.
enum mscr_status mscr_finish(const struct mscr_plan *plan,
                             size_t node,
                             const struct mscr_message *inbox,
                             size_t inbox_count,
                             uint8_t *shard,
                             size_t shard_len);

// Repairs in one place: overwrites the lost shards in `want`, from all helpers' messages.
enum mscr_status mscr_repair(const struct mscr_plan *plan,
                             const struct mscr_message *inbox,
                             size_t inbox_count,
                             const struct mscr_shard *want,
                             size_t want_count,
                             size_t shard_len);

// The reason for this thread's last failure, in UTF-8; empty if there was none. It stays valid
// until the thread's next failure or its end.
const char *mscr_last_error(void);

// Checks the library against known answers on this processor. Call it at start-up.
enum mscr_status mscr_self_test(void);

// Lists the few bytes that describe the code. Every later version reads them.
enum mscr_status mscr_code_to_bytes(const struct mscr_code *code,
                                    uint8_t *out,
                                    size_t capacity,
                                    size_t *count);

// Makes the code that `mscr_code_to_bytes` described.
enum mscr_status mscr_code_from_bytes(const uint8_t *bytes, size_t len, struct mscr_code **out);

// Lists the characters of a string that describes the code, such as "paired:10+4,d=11". They
// include its closing zero, and so does `count`. Every later version reads the string.
enum mscr_status mscr_code_to_string(const struct mscr_code *code,
                                     char *out,
                                     size_t capacity,
                                     size_t *count);

// Makes the code that a string describes. Options that it leaves out are picked for you.
enum mscr_status mscr_code_from_string(const char *string, struct mscr_code **out);

// Plans the update after a change to `len` bytes at `offset` of data shard `index`.
enum mscr_status mscr_update_plan_new(const struct mscr_code *code,
                                      size_t shard_len,
                                      size_t index,
                                      size_t offset,
                                      size_t len,
                                      struct mscr_update_plan **out);

// Frees an update plan. Null is ignored.
void mscr_update_plan_free(struct mscr_update_plan *plan);

// Lists the bytes of the parity that change, by shard and then by offset.
enum mscr_status mscr_update_plan_parity(const struct mscr_update_plan *plan,
                                         struct mscr_extent *out,
                                         size_t capacity,
                                         size_t *count);

// Brings `parity`, a buffer for each extent of `mscr_update_plan_parity`, up to date. `old_data`
// and `new_data` hold just the bytes of the change.
enum mscr_status mscr_update_plan_apply(const struct mscr_update_plan *plan,
                                        const uint8_t *old_data,
                                        const uint8_t *new_data,
                                        uint8_t *const *parity,
                                        size_t parity_count);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* MSCR_H */
