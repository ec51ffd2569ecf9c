//! Which shard a file is.

use std::io;

use crate::shard::header::MAGIC;
use crate::shard::{Header, HeaderError};
use crate::stream::io::Source;
use crate::stream::{Damage, Reason};

/// One read of this size holds the header of up to 500 shards.
const FIRST_READ: u64 = 4096;
/// A file has no round trips to save, so less is tried first: the header of up to 23 shards.
const FIRST_LOCAL_READ: u64 = 256;
/// How far from either end of a file a header is looked for.
const SEARCH: u64 = 64 << 10;

/// A header, and what is wrong with the start of the file if it had to come from elsewhere.
pub(crate) struct Identity {
    pub header: Header,
    pub damage: Option<Damage>,
}

/// Finds out which shard a source is, from either copy of its header.
pub(crate) fn identify(source: &dyn Source) -> Result<Identity, Reason> {
    let front = match header_at(source, 0) {
        Ok(header) => return Ok(Identity { header, damage: None }),
        Err(front) => front,
    };
    // An archive that merely holds a shard is not one, and must never be replaced.
    let has_shard_name = source.name().extension().is_some_and(|extension| extension == "mscr");
    let is_alone = |header: &Header| source.len() <= header.object.layout.file_len() + FIRST_READ;
    let other = match last_header(source) {
        Ok(header) if !has_shard_name && !is_alone(&header) => Err(Reason::NotAShard),
        Err(Reason::NotAShard) if has_shard_name => displaced_header(source),
        other => other,
    };
    match (other, front) {
        (Ok(header), Reason::Unreadable(cause)) => {
            Ok(Identity { header, damage: Some(Damage::Unreadable(cause)) })
        }
        (Ok(header), _) => Ok(Identity { header, damage: Some(Damage::Header) }),
        (Err(other), Reason::NotAShard) => Err(other),
        (Err(_), front) => Err(front),
    }
}

/// Up to `len` bytes from `offset` on.
fn read(source: &dyn Source, offset: u64, len: u64) -> io::Result<Vec<u8>> {
    source.read_vec(offset, len.min(source.len() - offset) as usize)
}

fn unreadable(error: io::Error) -> Reason {
    Reason::Unreadable(error.to_string())
}

fn parse(bytes: &[u8]) -> Result<Header, Reason> {
    Header::parse(bytes).map_err(|error| match error {
        HeaderError::Unrecognised => Reason::NotAShard,
        HeaderError::Unsupported(cause) => Reason::Unsupported(cause),
    })
}

fn header_at(source: &dyn Source, offset: u64) -> Result<Header, Reason> {
    if !source.is_remote() {
        let start = read(source, offset, FIRST_LOCAL_READ).map_err(unreadable)?;
        let whole = Header::len_from_start(&start).and_then(|len| start.get(..len));
        if let Some(Ok(header)) = whole.map(Header::parse) {
            return Ok(header);
        }
    }
    let start = read(source, offset, FIRST_READ).map_err(unreadable)?;
    let header = match Header::len_from_start(&start) {
        None => Err(Reason::NotAShard),
        Some(len) if len <= start.len() => parse(&start[..len]),
        Some(len) => parse(&read(source, offset, len as u64).map_err(unreadable)?),
    };
    match header {
        Err(Reason::NotAShard) if is_text_mode(&start) => Err(Reason::TextMode),
        header => header,
    }
}

fn last_header(source: &dyn Source) -> Result<Header, Reason> {
    let last = |len: u64| read(source, source.len().saturating_sub(len), len).map_err(unreadable);
    let end = last(FIRST_READ)?;
    match Header::len_from_end(&end).ok_or(Reason::NotAShard)? {
        len if len <= end.len() => parse(&end[end.len() - len..]),
        len => parse(&last(len as u64)?),
    }
}

/// Looks for a header near either end. It tries the outermost magic only, since the object may
/// itself be a shard, whose headers then lie further in.
fn displaced_header(source: &dyn Source) -> Result<Header, Reason> {
    let (len, mut found) = (SEARCH + MAGIC.len() as u64, Vec::new());
    for offset in [0, source.len().saturating_sub(len)] {
        let bytes = read(source, offset, len).map_err(unreadable)?;
        let places = (offset..).zip(bytes.windows(MAGIC.len()));
        found.extend(places.filter(|(_, there)| *there == MAGIC).map(|(place, _)| place));
    }
    let mut outermost = found.iter().min().into_iter().chain(found.iter().max());
    outermost.find_map(|&offset| header_at(source, offset).ok()).ok_or(Reason::NotAShard)
}

/// Whether `start` is that of a shard whose line ends were converted. The magic holds one for this.
fn is_text_mode(start: &[u8]) -> bool {
    match start.strip_prefix(&MAGIC[..5]) {
        Some([b'\r', b'\n', 0x1a, rest @ ..]) => has_only_dos_line_ends(rest),
        Some(rest) => {
            let breaks = rest.iter().take_while(|byte| b"\r\n".contains(byte)).count();
            let is_flip = breaks == 2 && rest[0] != rest[1];
            breaks > 0 && rest.get(breaks) == Some(&0x1a) && !is_flip
        }
        None => false,
    }
}

/// Whether every line feed follows a carriage return. In hashes and parity, one in 256 does.
fn has_only_dos_line_ends(bytes: &[u8]) -> bool {
    let mut ends = bytes.windows(2).filter(|pair| pair[1] == b'\n').peekable();
    ends.peek().is_some() && ends.all(|pair| pair[0] == b'\r')
}

/// Whether a file that has grown, but kept its header, has had its line ends converted.
pub(super) fn has_text_mode_end(source: &dyn Source) -> bool {
    let end = read(source, source.len().saturating_sub(FIRST_READ), FIRST_READ).unwrap_or_default();
    end.iter().filter(|&&byte| byte == b'\n').count() > 4 && has_only_dos_line_ends(&end)
}
