//! Output that survives a closed pipe and any file name.
//!
//! In text a path is always printed with `{:?}`, which quotes it and escapes it.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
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

/// The fields that `verify` and `repair` share.
pub fn findings_json(findings: &Findings) -> Value {
    json!({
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
    let unreachable = findings.unreachable.iter().map(|shard| format!("unreachable: {shard}"));
    let ignored = findings.ignored.iter().map(|file| format!("ignored: {file}"));
    missing.chain(damaged).chain(unreachable).chain(ignored)
}

/// Raw shards have only each other to be checked against.
pub fn warn_if_unchecked(raw: Option<&Code>, findings: &Findings) {
    let sound = findings.shards.len() - findings.damaged().count();
    if raw.is_some_and(|code| code.data_shards() == sound) {
        note("warning: no raw shard was spare, so nothing could be checked");
    }
}
