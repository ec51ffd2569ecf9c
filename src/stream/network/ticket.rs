//! Making, changing and saving tickets.

use std::io::Write;
use std::path::Path;

pub use crate::shard::ticket::Ticket;
use crate::shard::{Header, HeaderError};
use crate::stream::error::Context;
use crate::stream::files::find;
use crate::stream::io::OutputFile;
use crate::stream::{Error, ObjectInfo, Options, Result};
use crate::{Kernel, Prefer};

/// Makes a ticket from the shards at `paths`, each a shard or a folder of shards. Only headers are
/// read, so a file may also be just the start of a shard.
///
/// The ticket rebuilds the shards in `lost`, or all that are missing if `lost` is empty. The other
/// shards that were found may help. If fewer than k were found, as on a host that holds just one,
/// every shard that is not lost may help.
///
/// # Errors
///
/// If it is unclear which object is meant or what is lost, or as for [`Ticket::new`].
pub fn ticket(paths: &[impl AsRef<Path>], lost: &[usize]) -> Result<Ticket> {
    let set = find::open(paths, &Options::new())?;
    let all = 0..set.object.code().total_shards();
    let found: Vec<usize> = set.present().collect();
    let is_enough = set.require_enough().is_ok();
    let missing: Vec<usize> = all.clone().filter(|index| !found.contains(index)).collect();
    let problem = match lost {
        [] if !is_enough => "too few shards are here to tell which are lost",
        [] if missing.is_empty() => "no shard is missing",
        _ => {
            let lost = if lost.is_empty() { &missing } else { lost };
            let mut available = if is_enough { found } else { all.collect() };
            available.retain(|index| !lost.contains(index));
            return Ok(Ticket::plan_for(set.object, lost, &available, Prefer::Traffic)?);
        }
    };
    Err(nothing_lost(problem))
}

fn nothing_lost(problem: &str) -> Error {
    Error::Invalid(format!("{problem}; name the lost shards"))
}

impl Ticket {
    /// Plans the repair of the `lost` shards with helpers from among the `available` ones, or from
    /// among all the others. `metadata` is the start of any shard of the object, with its whole
    /// header (4 KiB hold that of up to 500 shards), or an earlier ticket. An earlier ticket
    /// supplies what is left open: its lost shards if `lost` is empty, its available ones, and
    /// what it [prefers](Self::prefer).
    ///
    /// # Errors
    ///
    /// [`Error::Ticket`] if `metadata` is neither, and otherwise as for
    /// [`Code::plan`](crate::Code::plan).
    pub fn new(metadata: &[u8], lost: &[usize], available: Option<&[usize]>) -> Result<Self> {
        let earlier = Self::has_magic(metadata).then(|| Self::from_bytes(metadata)).transpose()?;
        let (object, mut others) = match &earlier {
            Some(earlier) => (earlier.object.clone(), earlier.available().to_vec()),
            None => {
                let object = parse_header(metadata)?.object;
                let all = (0..object.code().total_shards()).collect();
                (object, all)
            }
        };
        let lost = match (lost, &earlier) {
            ([], Some(earlier)) => earlier.plan().lost(),
            ([], None) => {
                return Err(nothing_lost("one header does not tell which shards are lost"));
            }
            _ => lost,
        };
        others.retain(|index| !lost.contains(index));
        let prefer = earlier.as_ref().map_or(Prefer::Traffic, |earlier| earlier.prefer);
        Ok(Self::plan_for(object, lost, available.unwrap_or(&others), prefer)?)
    }

    /// A ticket for the same repair that every version of mscr can read. It does without traces, and
    /// may read more. What is made from it, as by [`without`](Self::without), needs this call again.
    ///
    /// # Errors
    ///
    /// As for [`Code::plan`](crate::Code::plan).
    pub fn compatible(&self) -> Result<Self> {
        Ok(Self::derived(self.object.clone(), self.plan().lost(), self.available(), self.prefer)?)
    }

    /// A ticket for the same repair that saves what `prefer` says. A new one saves traffic.
    ///
    /// # Errors
    ///
    /// As for [`Code::plan_preferring`](crate::Code::plan_preferring).
    pub fn prefer(&self, prefer: Prefer) -> Result<Self> {
        Ok(Self::plan_for(self.object.clone(), self.plan().lost(), self.available(), prefer)?)
    }

    /// A new ticket in which these peers have no part: a helper is no longer asked, and the shard
    /// of a new node is no longer rebuilt. See [`Error::peer`].
    ///
    /// # Errors
    ///
    /// If the object has no such shard, too few helpers remain, or nothing is left to rebuild.
    pub fn without(&self, peers: &[usize]) -> Result<Self> {
        let count = self.plan().code().total_shards();
        if let Some(peer) = peers.iter().find(|&&peer| peer >= count) {
            let last = count - 1;
            return Err(Error::Invalid(format!("there is no shard {peer}; the last is {last}")));
        }
        let keep = |nodes: &[usize]| -> Vec<usize> {
            nodes.iter().copied().filter(|node| !peers.contains(node)).collect()
        };
        let [lost, available] = [self.plan().lost(), self.available()].map(keep);
        Ok(Self::plan_for(self.object.clone(), &lost, &available, self.prefer)?)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::Ticket`] if the bytes are not a ticket, are damaged, need a newer version, or carry
    /// a plan that would not rebuild the shards.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        // Otherwise a kernel that cannot run would make the ticket look invalid.
        Kernel::detect()?;
        Self::parse(bytes)
            .map_err(|problem| Error::Ticket(format!("cannot use the ticket: {problem}")))
    }

    /// Writes the ticket to a file, which appears only when it is complete. It replaces an earlier
    /// ticket, and any other file only with [`Options::force`].
    ///
    /// # Errors
    ///
    /// If a file is in the way, or writing fails.
    pub fn save(&self, path: impl AsRef<Path>, options: &Options) -> Result<()> {
        let (path, bytes) = (path.as_ref(), self.to_bytes());
        let mut file = OutputFile::open(path, Self::has_magic, options)?;
        file.write_all(&bytes).on("write", path)?;
        OutputFile::install(vec![file], options)
    }

    /// The object, with no shards listed.
    #[must_use]
    pub fn object(&self) -> ObjectInfo {
        ObjectInfo::new(&self.object, Vec::new())
    }
}

fn parse_header(start: &[u8]) -> Result<Header> {
    Kernel::detect()?;
    let header = Header::len_from_start(start).and_then(|len| start.get(..len));
    header.map_or(Err(HeaderError::Unrecognised), Header::parse).map_err(|error| match error {
        HeaderError::Unsupported(cause) => Error::Ticket(format!("cannot use the shard: {cause}")),
        HeaderError::Unrecognised => Error::Ticket(
            "found neither a ticket nor the whole, undamaged header of a shard".into(),
        ),
    })
}
