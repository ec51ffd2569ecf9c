//! The cost of checking, and of the `compat` layer.

use mscr::compat::galois_8::ReedSolomon;
use mscr::{Code, Geometry, Shard};

use crate::store::Result;
use crate::timing::{compare, repeating};

fn stripe(code: &Code, len: usize) -> Result<Vec<Vec<u8>>> {
    let mut shards = vec![vec![0; len]; code.total_shards()];
    shards.iter_mut().for_each(|shard| fastrand::fill(shard));
    code.encode_in_place(&mut shards)?;
    Ok(shards)
}

/// One shard from all the others: each call's time, over that of `Code::reconstruct`.
pub fn checked() -> Result<()> {
    println!("code           reconstruct µs  Geometry::reconstruct  reconstruct_checked");
    for spec in ["coupled:12+4", "coupled:8+8", "coupled:4+2", "paired:10+4", "rs:12+4"] {
        let (code, len): (Code, usize) = (spec.parse()?, 128 << 10);
        let object_len = (code.data_shards() * len) as u64;
        let geometry = Geometry::packed(code.clone(), object_len, len / code.rows())?;
        let shards = stripe(&code, len)?;
        let have: Vec<Shard<&Vec<u8>>> =
            (0..).zip(&shards).skip(1).map(|(index, bytes)| Shard { index, bytes }).collect();
        let [mut a, mut b] = [(); 2].map(|()| [Shard { index: 0, bytes: vec![0; len] }]);
        let mut plain = repeating(|| code.reconstruct(&have, &mut a).unwrap());
        let cheap = repeating(|| geometry.reconstruct(0, &have, &mut b).unwrap());
        let cheap = compare(&mut plain, cheap);
        let checked = repeating(|| code.reconstruct_checked(&have, &mut b).unwrap());
        let (checked, micros) = (compare(&mut plain, checked).ratio, cheap.seconds * 1e6);
        assert!(b[0].bytes == shards[0]);
        println!("{spec:14} {micros:14.1} {:22.2} {checked:20.2}", cheap.ratio);
    }
    Ok(())
}

/// At 10+4, on the same buffers.
pub fn compat() -> Result<()> {
    println!("bytes a shard  encode: speed ÷ Code  rebuild four: ÷ Code");
    let ours = ReedSolomon::new(10, 4)?;
    let code = ours.code();
    for len in [1 << 10, 4 << 10, 64 << 10, 1 << 20] {
        let shards = std::cell::RefCell::new(stripe(code, len)?);
        let encode = repeating(|| ours.encode(&mut *shards.borrow_mut()).unwrap());
        let direct = repeating(|| code.encode_in_place(&mut shards.borrow_mut()).unwrap());
        let direct = compare(encode, direct).ratio;

        let rebuild = repeating(|| {
            let mut shards = shards.borrow_mut();
            let mut flagged: Vec<(&mut Vec<u8>, bool)> =
                shards.iter_mut().zip(0..).map(|(shard, index)| (shard, index >= 4)).collect();
            ours.reconstruct(&mut flagged).unwrap();
        });
        let rebuild_directly = repeating(|| {
            let mut shards = shards.borrow_mut();
            let mut all: Vec<Shard<&mut Vec<u8>>> =
                (0..).zip(&mut *shards).map(|(index, bytes)| Shard { index, bytes }).collect();
            let (want, have) = all.split_at_mut(4);
            code.reconstruct(have, want).unwrap();
        });
        let rebuild = compare(rebuild, rebuild_directly).ratio;
        println!("{len:13} {direct:21.2} {rebuild:21.2}");
    }
    Ok(())
}
