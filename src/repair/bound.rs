//! The cut-set bounds.

use crate::error::{Error, Result};

/// The least traffic, in shard sizes, with which any MDS code can rebuild `lost` shards on as many
/// new nodes from `helpers` others: h(h + d − 1) / (h + d − k).
///
/// ```
/// assert_eq!(mscr::cooperative_bound(10, 2, 11)?, 8.0);
/// // With only k helpers, nothing beats Reed–Solomon's k + h − 1.
/// assert_eq!(mscr::cooperative_bound(10, 2, 10)?, 11.0);
/// # Ok::<(), mscr::Error>(())
/// ```
///
/// # Errors
///
/// If nothing is lost, or there are fewer helpers than data shards.
pub fn cooperative_bound(data_shards: usize, lost: usize, helpers: usize) -> Result<f64> {
    let (h, d) = (lost as f64, helpers as f64);
    Ok(h * (h + d - 1.0) / slices(data_shards, lost, helpers)?)
}

/// As [`cooperative_bound`], when one node rebuilds all the lost shards: hd / (h + d − k).
///
/// # Errors
///
/// As for [`cooperative_bound`].
pub fn centralized_bound(data_shards: usize, lost: usize, helpers: usize) -> Result<f64> {
    Ok(lost as f64 * helpers as f64 / slices(data_shards, lost, helpers)?)
}

fn slices(data_shards: usize, lost: usize, helpers: usize) -> Result<f64> {
    if lost == 0 || data_shards == 0 {
        return Err(Error::parameter("a repair needs at least one data shard and one lost shard"));
    }
    let too_few = Error::TooFewShards { needed: data_shards, available: helpers };
    Ok(lost as f64 + helpers.checked_sub(data_shards).ok_or(too_few)? as f64)
}
