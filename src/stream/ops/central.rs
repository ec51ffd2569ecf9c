//! Repair from remote shards, whose holders cannot compute: every byte that is read is moved.

use super::exchange::Tally;
use crate::shard::Stripe;
use crate::stream::Result;
use crate::stream::shards::fetch::{Fetcher, Want};
use crate::{Code, Shard};

/// Whether reading `wants` costs less than reading k pieces.
pub(crate) fn saves_reads(code: &Code, stripe: &Stripe, wants: &[Want]) -> bool {
    let bytes: usize = wants.iter().flat_map(|want| &want.ranges).map(|range| range.len()).sum();
    bytes < code.data_shards() * stripe.piece_len
}

/// Rebuilds and hashes the `lost` pieces from k whole ones.
pub(crate) fn reconstruct(
    code: &Code,
    stripe: &Stripe,
    lost: &[usize],
    fetcher: &mut Fetcher<'_>,
    tally: &mut Tally,
) -> Result<()> {
    let sources = loop {
        let sources = code.sources(&fetcher.available(stripe)?)?;
        let wants: Vec<Want> = sources.iter().map(|&index| Want::whole(index, stripe)).collect();
        if fetcher.fetch(stripe, &wants, &mut tally.read_bytes)? {
            break sources;
        }
    };
    let (mut have, mut lacking) = (Vec::new(), Vec::new());
    for (index, piece) in fetcher.pieces.iter_mut().enumerate() {
        if lost.contains(&index) {
            lacking.push(Shard { index, bytes: piece.room(stripe.piece_len)? });
        } else if sources.contains(&index) {
            have.push(Shard { index, bytes: piece.bytes() });
        }
    }
    code.reconstruct(&have, &mut lacking)?;
    lost.iter().for_each(|&index| fetcher.pieces[index].hash(stripe));
    // The centralized bound at d = k is k pieces, however many are lost.
    tally.bound_bytes += (sources.len() * stripe.piece_len) as f64;
    sources
        .into_iter()
        .for_each(|helper| crate::stream::report::insert_sorted(&mut tally.helpers, helper));
    Ok(())
}
