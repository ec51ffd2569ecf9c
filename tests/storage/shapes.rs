//! The code that `encode` picks where that of `Code::new` would be many times slower than `rs`.

use mscr::stream::Format;
use mscr::{Code, Family};

use crate::scene::{Scene, noise};

#[test]
fn only_an_open_choice_at_an_extreme_shape_gets_fewer_rows() {
    let rows = |code| Format::new(code).geometry(1 << 40).unwrap().code.rows();
    for (k, m, picked) in [
        (10, 4, 128),
        (20, 4, 4096),
        (12, 12, 128),
        (4, 20, 1),
        (100, 40, 128),
        (200, 56, 64),
        (1000, 400, 8),
    ] {
        assert_eq!(rows(Code::builder(k, m)), picked, "{k}+{m}");
    }
    assert_eq!(rows(Code::builder(10, 4).max_helpers(13)), 16384);
    assert_eq!(rows(Code::builder(2048, 2048)), 1);
    assert_eq!(rows(Code::builder(1000, 400).family(Family::Diagonal)), 128);
    assert_eq!(Code::new(1000, 400).unwrap().rows(), 128);
}

/// The first release gave this object seven digits.
#[test]
fn a_rerun_over_the_first_releases_shards_leaves_them_as_they_are() {
    let (object, shape) = (noise(100 * 128 * 256, 70), "-k 100 -m 41");
    let scene = Scene::encoded(object, &format!("{shape} --digits 7"));
    scene.lose(&[0]);
    scene.ok(&format!("encode f -o s --no-sync {shape}")).says("128 rows");
    scene.feed(&format!("encode - --name f -o s --no-sync {shape}"), &scene.object).exits(0);
    assert!(scene.files("s") == scene.shards);
    scene.ok(&format!("encode f -o s --no-sync --force {shape}")).says("64 rows");

    if cfg!(feature = "store") {
        let encode = format!("encode f -o file://{} --no-sync {shape}", scene.path("u").display());
        scene.ok(&format!("{encode} --digits 7"));
        scene.ok(&encode).says("128 rows");
    }
}

#[test]
fn a_rerun_keeps_the_first_releases_family_too() {
    let scene = Scene::encoded(noise(512 * 512, 71), "-k 1 -m 17 --code paired");
    scene.ok("encode f -o s --no-sync -k 1 -m 17").says("paired");
    assert!(scene.files("s") == scene.shards);
    scene.ok("encode f -o t --no-sync -k 1 -m 17").says("rs 1+17");
}
