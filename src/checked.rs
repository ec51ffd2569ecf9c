//! Decoding whole shards from more than k of them.

use crate::buffer::padded;
use crate::code::locate::Trust;
use crate::code::{Code, Matrix, NodeSet, Shard};
use crate::error::{Error, Result};
use crate::read::{Extent, Fetched};
use crate::verdict::Verdict;

impl Code {
    /// As [`reconstruct`](Self::reconstruct), but holds all the shards in `have` to each other.
    ///
    /// One more than `data_shards` shows whether they agree. Each two more name one wrong shard,
    /// and `want` is then made without it. Errors at different offsets of their rows do not add
    /// up. Beyond that reach, garbage is refused, but a few wrong bytes at one offset may pass for
    /// an error in another shard: parity does not replace checksums.
    ///
    /// `want` may also name a shard of `have`, to get it as it should be. Given all shards but one,
    /// this takes the family's cheap repair, so it costs little more than [`verify`](Self::verify).
    ///
    /// ```
    /// use mscr::{Code, Shard, Verdict};
    ///
    /// let code = Code::new(4, 3)?;
    /// let mut shards = code.encode_object(&[7; 10_000])?;
    /// shards[2][100] ^= 1;
    ///
    /// let have: Vec<_> = (1..7).map(|index| Shard { index, bytes: &shards[index] }).collect();
    /// let mut want = [Shard { index: 0, bytes: vec![0; shards[0].len()] }];
    /// let verdict = code.reconstruct_checked(&have, &mut want)?;
    /// assert_eq!(verdict, Verdict::Corrected { wrong: vec![2] });
    /// assert_eq!(want[0].bytes, shards[0]);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `reconstruct`, and [`Error::Inconsistent`] if the shards disagree and the wrong ones
    /// cannot be named. Then `want` holds nothing of use.
    pub fn reconstruct_checked(
        &self,
        have: &[Shard<impl AsRef<[u8]>>],
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<Verdict> {
        let have: Vec<Shard<&[u8]>> = have.iter().map(Shard::view).collect();
        let mut want: Vec<Shard<&mut [u8]>> = want.iter_mut().map(Shard::view_mut).collect();
        let present = self.check_call(&have, &want, true)?;
        want.sort_by_key(|shard| present.contains(shard.index));
        let first_given = want.partition_point(|shard| !present.contains(shard.index));
        let (absent, given) = want.split_at_mut(first_given);
        if self.rebuild_if_agreed(&have, absent)? {
            copy(&have, given);
            return Ok(if self.can_spare_each(&present.to_vec()) {
                Verdict::Agreed
            } else {
                Verdict::Unchecked
            });
        }

        let findings = self.locate(&have, |_| Trust::Doubtful, 0)?;
        let wrong = findings.wrong().ok_or(Error::Inconsistent {})?;
        let mut mended: Vec<Shard<Vec<u8>>> = Vec::new();
        for &Shard { index, bytes } in have.iter().filter(|shard| wrong.contains(&shard.index)) {
            let mut bytes = padded(bytes, bytes.len())?;
            findings.mend(index, &mut bytes);
            mended.push(Shard { index, bytes });
        }
        let right = have.iter().copied().filter(|shard| !wrong.contains(&shard.index));
        let right: Vec<Shard<&[u8]>> = right.chain(mended.iter().map(Shard::view)).collect();
        self.rebuild_cheaply(&right, absent)?;
        copy(&right, given);
        Ok(Verdict::Corrected { wrong })
    }

    /// As `reconstruct`, but free to read any shard of `have`.
    pub(crate) fn rebuild_cheaply(
        &self,
        have: &[Shard<impl AsRef<[u8]>>],
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<()> {
        if !self.has_cheap_repair(have.len(), want.len()) {
            return self.reconstruct(have, want);
        }
        let have: Vec<Shard<&[u8]>> = have.iter().map(Shard::view).collect();
        let want = [want[0].view_mut()];
        self.check_call(&have, &want, false)?;
        let [Shard { index, bytes }] = want;
        let whole = [Extent { index, range: 0..bytes.len() }];
        let others: Vec<usize> = (0..self.total_shards()).filter(|&other| other != index).collect();
        let fetched =
            have.into_iter().map(|Shard { index, bytes }| Fetched { index, offset: 0, bytes });
        self.read_plan(bytes.len(), &whole, &others, &[])?
            .rebuild_from(&fetched.collect::<Vec<Fetched<&[u8]>>>(), &mut [bytes])
    }

    /// Whether one shard is wanted of all the others, in a family that repairs it from some rows.
    fn has_cheap_repair(&self, have: usize, want: usize) -> bool {
        want == 1 && have + 1 == self.total_shards() && self.definition().ownership(0).is_some()
    }

    /// Whether an error in any one of `shards` would show. In a caller's own matrix, the surplus
    /// may not depend on them all.
    fn can_spare_each(&self, shards: &[usize]) -> bool {
        let is_spare =
            |at: usize| self.sources(&[&shards[..at], &shards[at + 1..]].concat()).is_ok();
        let is_custom = matches!(self.matrix(), Some(Matrix::Custom(_)));
        shards.len() > self.data_shards() && (!is_custom || (0..shards.len()).all(is_spare))
    }

    /// Makes the `absent` shards, and says whether every shard of `have` agrees with them.
    fn rebuild_if_agreed(
        &self,
        have: &[Shard<&[u8]>],
        absent: &mut [Shard<&mut [u8]>],
    ) -> Result<bool> {
        if have.len() == self.total_shards() || self.has_cheap_repair(have.len(), absent.len()) {
            self.rebuild_cheaply(have, absent)?;
            let mut stripe: Vec<&[u8]> = vec![&[]; self.total_shards()];
            for Shard { index, bytes } in have.iter().copied().chain(absent.iter().map(Shard::view))
            {
                stripe[index] = bytes;
            }
            return self.verify(&stripe);
        }
        // One decode makes the surplus shards anew beside the wanted ones.
        let sources =
            self.sources(&have.iter().map(|shard| shard.index).collect::<Vec<usize>>())?;
        let (sources, surplus): (Vec<Shard<&[u8]>>, Vec<_>) =
            have.iter().partition(|shard| sources.binary_search(&shard.index).is_ok());
        let len = have[0].bytes.len();
        let mut scratch = padded(&[], len.saturating_mul(surplus.len()))?;
        let again = surplus.iter().zip(scratch.chunks_mut(len.max(1)));
        let again = again.map(|(shard, bytes)| Shard { index: shard.index, bytes });
        let mut all: Vec<Shard<&mut [u8]>> =
            again.chain(absent.iter_mut().map(Shard::view_mut)).collect();
        self.reconstruct(&sources, &mut all)?;
        Ok(surplus
            .iter()
            .zip(scratch.chunks(len.max(1)))
            .all(|(shard, again)| shard.bytes == again))
    }

    /// Checks the indices and lengths of a call, and returns those of `have`.
    fn check_call(
        &self,
        have: &[Shard<&[u8]>],
        want: &[Shard<&mut [u8]>],
        may_want_present: bool,
    ) -> Result<NodeSet> {
        let present = self.enough(have.iter().map(|shard| shard.index))?;
        let taken = if may_want_present { &NodeSet::EMPTY } else { &present };
        NodeSet::checked(want.iter().map(|shard| shard.index), self.total_shards(), taken)?;
        self.check_lengths(have.iter().copied().chain(want.iter().map(Shard::view)))?;
        Ok(present)
    }
}

/// Fills each of `want` from the shard of `have` with its index.
fn copy(have: &[Shard<&[u8]>], want: &mut [Shard<&mut [u8]>]) {
    for Shard { index, bytes } in want {
        let sources = have.iter().filter(|shard| shard.index == *index);
        sources.for_each(|shard| bytes.copy_from_slice(shard.bytes));
    }
}

impl<B> Shard<B> {
    pub(crate) fn view(&self) -> Shard<&[u8]>
    where
        B: AsRef<[u8]>,
    {
        Shard { index: self.index, bytes: self.bytes.as_ref() }
    }

    fn view_mut(&mut self) -> Shard<&mut [u8]>
    where
        B: AsMut<[u8]>,
    {
        Shard { index: self.index, bytes: self.bytes.as_mut() }
    }
}
