//! All the new nodes' roles in one place.

use std::cell::Cell;

use super::{Message, Plan};
use crate::code::{NodeSet, Shard};
use crate::error::{Error, Result};
use crate::kernel::Buffers;

/// For each lost node, a place for the message of every shard.
type Mail<'a> = Vec<Option<&'a [u8]>>;

thread_local! {
    /// Empty, and kept for its room, so that calls do not allocate.
    static MAIL: Cell<Mail<'static>> = const { Cell::new(Vec::new()) };
}

impl Plan {
    /// Centralized repair: overwrites all the lost shards in `want` from all the helpers' messages
    /// in `inbox`, so that only the first round crosses the network. Both may be in any order.
    ///
    /// # Errors
    ///
    /// If `want` is not the lost shards, all of one valid length, or if a message is missing,
    /// foreign or of the wrong length.
    pub fn repair<'a, B: AsRef<[u8]> + 'a>(
        &self,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<()> {
        let nodes = self.code().total_shards();
        Error::check_count(self.lost().len(), want.len())?;
        NodeSet::checked(want.iter().map(|shard| shard.index), nodes, &NodeSet::EMPTY)?;
        let expected = want[0].bytes.as_mut().len();
        let (row_len, width) = (self.code().row_len(expected)?, self.width(expected)?);
        for Shard { index, bytes } in &mut *want {
            let (index, actual) = (*index, bytes.as_mut().len());
            if actual != expected {
                return Err(Error::BufferLength { index, expected, actual });
            }
            self.lost_position(index)?;
        }
        let mail = self.sorted(inbox, width)?;

        if self.0.scheme.solves_alike() {
            // One routine serves every slice, in place of one that grows with the square of the loss.
            for (mail, start) in mail.chunks(nodes).zip((0..row_len).step_by(width.max(1))) {
                let mut buffers = reading(mail, width);
                for Shard { index, bytes } in &mut *want {
                    buffers.write(*index, &mut bytes.as_mut()[start..], row_len);
                }
                self.first_round(0).run(&mut buffers, width.min(row_len - start))?;
            }
        } else {
            let mut buffers = reading(&mail, width);
            for Shard { index, bytes } in want {
                buffers.write(
                    self.lost_position(*index)? * nodes + *index,
                    bytes.as_mut(),
                    row_len,
                );
            }
            let routine = &self.0.routines.repair;
            self.prepared(routine, |setting, steps| setting.centralized(steps))
                .run(&mut buffers, width)?;
        }
        // Collecting a vector's own items reuses its room.
        let _ = MAIL.try_with(|kept| kept.set(mail.into_iter().map_while(|_| None).collect()));
        Ok(())
    }

    /// Checks that `inbox` is the whole first round.
    fn sorted<'a, B: AsRef<[u8]> + 'a>(
        &self,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        width: usize,
    ) -> Result<Mail<'a>> {
        let (nodes, lost) = (self.code().total_shards(), self.lost());
        let mut mail: Mail<'a> = MAIL.try_with(Cell::take).unwrap_or_default();
        mail.resize(lost.len() * nodes, None);
        for &Message { from, to, ref bytes } in inbox {
            let position = lost.binary_search(&to).ok().filter(|_| from < nodes);
            match position.map(|position| &mut mail[position * nodes + from]) {
                Some(place @ None) => *place = Some(bytes.as_ref()),
                _ => return Err(Error::UnexpectedMessage { from, to }),
            }
        }
        // In order, so that thousands of messages take no search each.
        let mut missing = None;
        for (mail, &to) in mail.chunks(nodes).zip(lost) {
            let mut helpers = self.0.scheme.helpers(to).iter().peekable();
            for (from, bytes) in mail.iter().enumerate() {
                let rows = helpers.next_if_eq(&&from).map(|_| self.0.scheme.helper_rows(from, to));
                match (rows.map(|rows| rows.saturating_mul(width)), bytes.map(<[u8]>::len)) {
                    (None, Some(_)) => return Err(Error::UnexpectedMessage { from, to }),
                    (Some(expected), Some(actual)) if actual != expected => {
                        return Err(Error::MessageLength { from, to, expected, actual });
                    }
                    (Some(_), None) => {
                        missing = missing.or(Some(Error::MissingMessage { from, to }))
                    }
                    _ => {}
                }
            }
        }
        missing.map_or(Ok(mail), Err)
    }
}

/// Buffers that are numbered as the places of `mail`.
fn reading<'a>(mail: &[Option<&'a [u8]>], width: usize) -> Buffers<'a> {
    let mut buffers = Buffers::new(mail.len());
    for (number, bytes) in mail.iter().enumerate() {
        bytes.iter().for_each(|bytes| buffers.read(number, bytes, width));
    }
    buffers
}
