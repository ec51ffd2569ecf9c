//! The helper's role on the caller's buffers.

use super::{Message, Plan};
use crate::buffer::padded;
use crate::error::Result;
use crate::kernel::Buffers;
use crate::read::{Fetched, Runs};

impl Plan {
    /// The helper's role: overwrites the messages in `outbox` with what the holder of `shard` sends.
    /// `outbox` may hold any of that helper's messages, such as all that [`outbox`](Self::outbox)
    /// gives, or only one.
    ///
    /// # Errors
    ///
    /// If a message is not from the same helper as the first, is not in the plan, or has the wrong
    /// length, or if the code has no shards of `shard`'s length.
    pub fn send(&self, shard: &[u8], outbox: &mut [Message<impl AsMut<[u8]>>]) -> Result<()> {
        let Some(helper) = self.sender(shard.len(), outbox)? else { return Ok(()) };
        let (row_len, width) = (self.code().row_len(shard.len())?, self.width(shard.len())?);
        for Message { to, bytes, .. } in outbox {
            let (node, position) = (*to, self.lost_position(*to)?);
            if let Some(rows) = self.0.scheme.rows_copied(helper) {
                let slice = Slice { row_len, width, position };
                slice.copy(rows, bytes.as_mut(), |at, into| {
                    into.copy_from_slice(&shard[at..][..into.len()]);
                });
                continue;
            }
            let mut buffers = Buffers::new(2);
            buffers.read(0, shard, row_len);
            buffers.write(1, bytes.as_mut(), width);
            let routine = &self.0.routines.nodes[position].send[self.0.scheme.form(helper, node)];
            let routine = self.prepared(routine, move |setting, steps| {
                let shard = setting.shard(steps, 0);
                let message = steps.buffer(1, setting.scheme.helper_rows(helper, node));
                setting.scheme.send(steps, helper, node, &shard, message);
            });
            routine.run(&mut buffers, width)?;
        }
        Ok(())
    }

    /// As [`send`](Self::send), for a helper that holds only what it has read of a shard of
    /// `shard_len` bytes. `fetched` must cover its [`read_ranges`](Self::read_ranges), in any pieces
    /// and any order: one for each range, say, or for each block between checksums.
    ///
    /// A helper that computes its messages reads its whole shard. If that comes in several pieces,
    /// they are joined in a copy first.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send), and if the pieces leave out some of those bytes, overlap, or are
    /// not whole symbols of a shard.
    pub fn send_from(
        &self,
        shard_len: usize,
        fetched: &[Fetched<impl AsRef<[u8]>>],
        outbox: &mut [Message<impl AsMut<[u8]>>],
    ) -> Result<()> {
        let Some(index) = self.sender(shard_len, outbox)? else { return Ok(()) };
        let (row_len, width) = (self.code().row_len(shard_len)?, self.width(shard_len)?);
        let fetched = self.code().fetched_shard(index, shard_len, fetched)?;
        if let Some(rows) = self.0.scheme.rows_copied(index) {
            rows.ranges()
                .try_for_each(|run| fetched.require(run.start * row_len..run.end * row_len))?;
            for Message { to, bytes, .. } in outbox {
                let slice = Slice { row_len, width, position: self.lost_position(*to)? };
                slice.copy(rows, bytes.as_mut(), fetched.reader());
            }
            return Ok(());
        }
        fetched.require(0..shard_len)?;
        if fetched.first().len() == shard_len {
            return self.send(fetched.first(), outbox);
        }
        let mut shard = padded(&[], shard_len)?;
        fetched.reader()(0, &mut shard);
        self.send(&shard, outbox)
    }

    /// Checks that the messages are of one helper, and returns that.
    fn sender(
        &self,
        shard_len: usize,
        outbox: &mut [Message<impl AsMut<[u8]>>],
    ) -> Result<Option<usize>> {
        let width = self.width(shard_len)?;
        let Some(helper) = outbox.first().map(|message| message.from) else { return Ok(None) };
        self.helper_position(helper)?;
        for Message { from, to, bytes } in outbox {
            self.check_message(*from, *to, bytes.as_mut().len(), width, *from == helper)?;
        }
        Ok(Some(helper))
    }
}

/// The columns of each row that go to one new node.
struct Slice {
    row_len: usize,
    width: usize,
    position: usize,
}

impl Slice {
    /// Fills `message` from `rows`. `read` gets ascending offsets in the shard.
    fn copy(&self, rows: &Runs, mut message: &mut [u8], mut read: impl FnMut(usize, &mut [u8])) {
        let Self { row_len, width, position } = *self;
        let start = (position * width).min(row_len);
        let len = width.min(row_len - start);
        for run in rows.ranges().filter(|_| width > 0) {
            let (part, rest) = message.split_at_mut(run.len() * width);
            message = rest;
            if len == row_len {
                read(run.start * row_len, part);
                continue;
            }
            for (row, into) in run.zip(part.chunks_exact_mut(width)) {
                let (into, padding) = into.split_at_mut(len);
                read(row * row_len + start, into);
                if !padding.is_empty() {
                    padding.fill(0);
                }
            }
        }
    }
}
