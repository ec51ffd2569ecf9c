//! What is picked when the caller does not say. Stored shards rely on these answers.

use mscr::Code;

#[test]
fn by_shape() {
    for (k, m, expected) in [
        (10, 4, "paired 10+4, d = 11, 128 rows, GF(2^8)"),
        (1, 2, "paired 1+2, d = 2, 4 rows, GF(2^8)"),
        (20, 4, "paired 20+4, d = 21, 4096 rows, GF(2^8)"),
        (21, 4, "diagonal 21+4, d = 22, 128 rows, GF(2^8)"),
        (300, 12, "diagonal 300+12, d = 301, 128 rows, GF(2^16)"),
        (10, 1, "rs 10+1, d = 10, 1 row, GF(2^8)"),
        (2, 30, "rs 2+30, d = 2, 1 row, GF(2^8)"),
    ] {
        assert_eq!(Code::new(k, m).unwrap().to_string(), expected);
    }
}

#[test]
fn by_size() {
    for (d, len, expected) in [
        (11, 640 << 10, "paired 10+4, d = 11, 128 rows"),
        (11, (640 << 10) - 1, "diagonal 10+4, d = 11, 128 rows"),
        (11, 100 << 10, "diagonal 10+4, d = 11, 32 rows"),
        (11, 20 << 10, "diagonal 10+4, d = 11, 8 rows"),
        (11, (20 << 10) - 1, "rs"),
        (11, 0, "rs"),
        (10, 1 << 30, "rs"),
        (13, 80 << 20, "paired 10+4, d = 13"),
        (13, 20 << 20, "paired 10+4, d = 12"),
        (13, 1 << 20, "paired 10+4, d = 11"),
    ] {
        let code = Code::builder(10, 4).max_helpers(d).object_len(len).build().unwrap();
        assert!(code.to_string().starts_with(expected), "{len} bytes: {code}");
    }
}
