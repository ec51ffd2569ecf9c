//! Zeroed shard files with no checksums, where the rows of a parity check lie apart.

use std::fs;

use fastrand::Rng;
use mscr::stream::{self, Format, Input, Options, Output};
use mscr::{Code, Family};

use crate::stripe::{others, sample};

/// Where the payload starts, if there is a full stripe.
const PAYLOAD: usize = 4096;

#[test]
fn no_zeroed_block_is_taken_for_data() {
    let (mut rng, options) = (Rng::with_seed(1), Options::new().sync(false).threads(1));
    let shapes = [(Family::Coupled, 7, 5), (Family::Coupled, 3, 4), (Family::Paired, 3, 5)];
    for ((family, k, m), row_bytes) in shapes.repeat(16).into_iter().zip([1, 7, 8, 70].repeat(12)) {
        let builder = Code::builder(k, m).family(family);
        let (code, folder) = (builder.build().unwrap(), tempfile::tempdir().unwrap());
        let mut object = vec![0; 3 * k * code.rows() * row_bytes];
        rng.fill(&mut object);
        let (input, format) = (Input::Reader(&mut &object[..]), Format::new(builder));
        let format = format.row_bytes(row_bytes);
        let info = stream::encode(input, folder.path(), "x", &format, &options).unwrap();

        // Enough to pass for a codeword. Both headers stay, so no file ends in zeros.
        let count = rng.usize(k.max(m) + 1..k + m);
        for index in sample(&mut rng, &others(&code, &[]), count) {
            let path = &info.shards[index].path;
            let mut file = fs::read(path).unwrap();
            let header = u32::from_le_bytes(file[12..16].try_into().unwrap()) as usize;
            file[PAYLOAD..info.file_bytes as usize - header].fill(0);
            fs::write(path, file).unwrap();
        }
        let (mut bytes, salvage) = (Vec::new(), options.clone().salvage(true));
        let report = stream::decode(&[&folder], Output::Writer(&mut bytes), &salvage).unwrap();
        for hole in report.findings.lost {
            object[hole.start as usize..hole.end as usize].fill(0);
        }
        assert!(bytes == object, "{code}, rows of {row_bytes} bytes");
    }
}
