//! A second reader, written from `docs/format.md` alone, with another implementation of XXH3.

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

pub fn number(bytes: &[u8], offset: usize, size: usize) -> usize {
    bytes[offset..offset + size].iter().rev().fold(0, |value, &byte| value << 8 | byte as usize)
}

/// Recomputes the id and the checksum of a header.
pub fn seal(header: &mut [u8]) {
    let len = header.len();
    let id = xxh3_128(&header[32..len - 12]);
    header[16..32].copy_from_slice(&id.to_le_bytes());
    let checksum = xxh3_64(&header[..len - 8]);
    header[len - 8..].copy_from_slice(&checksum.to_le_bytes());
}

pub fn table_entry(header: &[u8], block_number: usize, block: &[u8]) -> [u8; 8] {
    let place = [&header[16..32], &header[10..12], &(block_number as u64).to_le_bytes()].concat();
    (xxh3_64(block) ^ xxh3_64(&place)).to_le_bytes()
}

pub struct Parameters {
    pub family: u8,
    /// Bytes in a symbol.
    pub symbol: usize,
    pub n: usize,
    pub k: usize,
    pub s: usize,
    pub digits: usize,
    /// The s and the shards of each.
    pub parts: Vec<(usize, Vec<usize>)>,
    pub rows: usize,
}

pub struct Shard<'a> {
    pub index: usize,
    pub code: Parameters,
    pub object_len: usize,
    pub pieces: Vec<&'a [u8]>,
}

/// Accounts for every byte of a shard file, and panics at the first that is wrong.
pub fn read_shard(file: &[u8]) -> Shard<'_> {
    assert_eq!(file[..8], *b"\x89MSCR\r\n\x1a");
    assert_eq!(number(file, 8, 2), if file[32] == 5 { 2 } else { 1 });
    let header = &file[..number(file, 12, 4)];
    let mut sealed = header.to_vec();
    seal(&mut sealed);
    assert_eq!(sealed, header);
    assert_eq!(number(header, header.len() - 12, 4), header.len());

    let (family, symbol) = (header[32], header[33] as usize / 8);
    let [index, k, m, d, digits, count] = [10, 34, 36, 38, 40, 42].map(|at| number(header, at, 2));
    let (row_bytes, object_len) = (number(header, 44, 4), number(header, 48, 8));
    let mut rows = match family {
        1 | 4 => 1,
        2 | 5 => (d + 1 - k).pow(digits as u32),
        3 => (d + 1 - k).pow((k + m).div_ceil(2) as u32),
        _ => panic!("family {family}"),
    };
    let (mut at, mut parts) = (56, Vec::new());
    for _ in 0..count {
        let (s, h) = (number(header, at, 2) + 1 - k, number(header, at + 2, 2));
        rows *= (h + s - 1) * (s - 1).pow(h as u32 - 1);
        parts.push((s, (0..h).map(|j| number(header, at + 4 + 2 * j, 2)).collect()));
        at += 4 + 2 * h;
    }
    assert_eq!(at + 8 * (k + m) + 12, header.len());
    let digest = number(header, at + 8 * index, 8) as u64;

    let stripe = k * rows * row_bytes;
    let mut offset = header.len().next_multiple_of(if object_len >= stripe { 4096 } else { 1 });
    assert!(file[header.len()..offset].iter().all(|&byte| byte == 0));
    let (mut pieces, mut blocks) = (Vec::new(), Vec::new());
    for start in (0..object_len).step_by(stripe) {
        let width = stripe.min(object_len - start).div_ceil(k * rows * symbol) * symbol;
        let piece = &file[offset..offset + rows * width];
        match family {
            3 => blocks.extend(piece.chunks(width)),
            5 => blocks.extend(piece.chunks(width).flat_map(|row| row.chunks(8192))),
            _ => blocks.extend(piece.chunks(16384)),
        }
        pieces.push(piece);
        offset += piece.len();
    }
    let table = blocks.iter().enumerate().flat_map(|(b, block)| table_entry(header, b, block));
    assert_eq!(file[offset..], table.chain(header.iter().copied()).collect::<Vec<u8>>());
    let hashes: Vec<u8> = blocks.iter().flat_map(|block| xxh3_64(block).to_le_bytes()).collect();
    assert_eq!(xxh3_64(&hashes), digest);
    let s = parts.iter().map(|part| part.0).max().unwrap_or(d.max(k) + 1 - k);
    let code = Parameters { family, symbol, n: k + m, k, s, digits, parts, rows };
    Shard { index, code, object_len, pieces }
}

/// The object, from shards in the order of their indices.
pub fn read_object(shards: &[Shard<'_>]) -> Vec<u8> {
    let Shard { code, object_len, pieces, .. } = &shards[0];
    let mut object = Vec::new();
    for stripe in 0..pieces.len() {
        shards[..code.k].iter().for_each(|shard| object.extend(shard.pieces[stripe]));
    }
    assert!(object.drain(object_len..).all(|padding| padding == 0));
    object
}
