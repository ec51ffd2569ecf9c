//! Output that survives a closed pipe and any file name.
//!
//! In text a path is always printed with `{:?}`, which quotes it and escapes it.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use mscr::Code;
use mscr::stream::{Damage, Findings, Ignored, ShardInfo};
use serde_json::{Value, json};

use super::outcome::Failure;

/// A line on standard output.
pub fn line(text: impl Display) -> Result<(), Failure> {
    writeln!(io::stdout(), "{text}")
        .map_err(|error| Failure::Failed(format!("cannot write to standard output: {error}")))
}

/// A line on standard error. If that fails there is nowhere left to say so.
pub fn note(text: impl Display) {
    // In one write, since the parties to a repair often share a terminal.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// `text` in lines of at most `width` letters, unless one word is longer.
pub fn wrapped(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines
}

/// A JSON document on standard output.
pub fn json(value: &Value) -> Result<(), Failure> {
    // JSON allows these control characters as they are, but a terminal would obey them.
    let mut text = String::new();
    for letter in format!("{value:#}").chars() {
        match letter {
            '\u{7f}'..='\u{9f}' => drop(write!(text, "\\u{:04x}", letter as u32)),
            _ => text.push(letter),
        }
    }
    line(text)
}

/// Standard output for binary data, without the search for line ends.
pub fn binary_stdout() -> Box<dyn Write + Send> {
    #[cfg(unix)]
    if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        return Box::new(std::fs::File::from(copy));
    }
    Box::new(io::stdout())
}

/// A path as a JSON string. A byte that is not UTF-8 becomes the four characters `\xNN`.
pub fn path_json(path: &Path) -> Value {
    let mut text = String::new();
    for chunk in path.as_os_str().as_encoded_bytes().utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02X}")));
    }
    text.into()
}

pub fn code_json(code: &Code) -> Value {
    let parts: Vec<Value> = (code.parts().iter())
        .map(|part| json!({ "lost": part.lost(), "helpers": part.helpers() }))
        .collect();
    json!({
        "family": code.family().to_string(),
        "field_bits": 8 * code.field().symbol_len(),
        "data_shards": code.data_shards(),
        "parity_shards": code.parity_shards(),
        "max_helpers": code.max_helpers(),
        "digits": code.digits(),
        "parts": parts,
        "rows": code.rows(),
    })
}

fn damage_json(damage: &Damage) -> Value {
    let kind = match damage {
        Damage::Header => "header",
        Damage::Trailer => "trailer",
        Damage::Length { .. } => "length",
        Damage::Checksum { .. } => "checksum",
        Damage::Digest => "digest",
        Damage::Parity => "parity",
        Damage::Unreadable(_) => "unreadable",
        Damage::Unrecognised => "unrecognised",
        Damage::Unmarked => "unmarked",
        Damage::TextMode => "text_mode",
        Damage::SearchLimit => "search_limit",
        _ => "other",
    };
    json!({ "kind": kind, "message": damage.to_string() })
}

pub fn shards_json<'a>(shards: impl IntoIterator<Item = &'a ShardInfo>) -> Value {
    let shard = |shard: &ShardInfo| {
        let damage: Value = shard.damage.iter().map(damage_json).collect();
        json!({ "index": shard.index, "path": path_json(&shard.path), "damage": damage })
    };
    shards.into_iter().map(shard).collect()
}

pub fn ignored_json(ignored: &[Ignored]) -> Value {
    let file = |f: &Ignored| json!({ "path": path_json(&f.path), "reason": f.reason.to_string() });
    ignored.iter().map(file).collect()
}

/// The fields that `verify`, `repair` and `decode` share.
pub fn findings_json(findings: &Findings) -> Value {
    let range = |lost: &Range<u64>| json!({ "offset": lost.start, "bytes": lost.end - lost.start });
    json!({
        "lost_ranges": findings.lost.iter().map(range).collect::<Value>(),
        "missing": findings.missing,
        "damaged": shards_json(findings.damaged()),
        "unreachable": shards_json(&findings.unreachable),
        "ignored": ignored_json(&findings.ignored),
    })
}

/// One line for each thing that is wrong or was passed over.
pub fn problems(findings: &Findings) -> impl Iterator<Item = String> {
    let missing = findings.missing.iter().map(|index| format!("missing: shard {index}"));
    let damaged = findings.damaged().map(|shard| format!("damaged: {shard}"));
    let unreachable = findings.outages().into_iter().map(|shards| format!("unreachable: {shards}"));
    let ignored = findings.other_ignored().map(|file| format!("ignored: {file}"));
    let fate = fate(findings);
    let lost = (findings.lost.iter())
        .map(move |lost| format!("{fate}: bytes {}-{}", lost.start, lost.end - 1));
    missing.chain(damaged).chain(unreachable).chain(ignored).chain(lost)
}

/// What to call the bytes that could not be had.
pub fn fate(findings: &Findings) -> &'static str {
    if findings.unreachable.is_empty() { "lost" } else { "out of reach" }
}
