//! Sizes and ranges as people write them.

use std::ops::RangeInclusive;

/// Parses `4096`, `4KiB`, `4K` (both 4,096), `4kB` (4,000) or `1.5MiB`, up to tebibytes. A part of
/// a byte is dropped.
pub fn parse(text: &str) -> Result<u64, String> {
    let problem = || format!("{text:?} is not a size; write it as in 4096, 4KiB, 4MB or 1.5MiB");
    let unit = text.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    let number = &text[..text.len() - unit.len()];
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().map_err(|_| problem())?;
    let scale = 10_u128.checked_pow(fraction.len() as u32).ok_or_else(problem)?;
    let factor = match unit.trim_start().to_ascii_lowercase().as_bytes() {
        b"" | b"b" if digits.is_multiple_of(scale) => 1,
        b"" => return Err(problem()),
        [prefix, rest @ ..] => {
            let power = b"kmgt".iter().position(|known| known == prefix).ok_or_else(problem)?;
            let base: u128 = match rest {
                b"" | b"ib" => 1024,
                b"b" => 1000,
                _ => return Err(problem()),
            };
            base.pow(power as u32 + 1)
        }
    };
    let bytes = digits.checked_mul(factor).and_then(|scaled| (scaled / scale).try_into().ok());
    bytes.ok_or_else(|| format!("{text:?} is too large"))
}

/// Parses `START-END` with both ends included, or `START-` for all the rest.
pub fn parse_range(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (start, end) = (text.split_once('-').filter(|(start, _)| !start.is_empty()))
        .ok_or("write START-END, as in 0-1023, or START- for all the rest")?;
    let range = parse(start)?..=if end.is_empty() { u64::MAX } else { parse(end)? };
    if range.is_empty() { Err("the end lies before the start".into()) } else { Ok(range) }
}

/// A size for people to read, such as `1.50 MiB`.
pub fn show(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}
