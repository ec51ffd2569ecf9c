//! The raw shards of programs that deal a file round the data shards in cells.

use mscr::{Code, Matrix};

use crate::scene::{Scene, noise};

const CELL: usize = 100;
const HDFS: &str = "--raw --matrix isal-cauchy -k 4 -m 3";

/// The data shards as they are, and their parity as if they were padded.
fn with_parity(mut shards: Vec<Vec<u8>>, parity: usize, matrix: Matrix) -> Vec<Vec<u8>> {
    let (code, len) = (Code::builder(shards.len(), parity).matrix(matrix), shards[0].len());
    let mut padded = shards.clone();
    padded.iter_mut().for_each(|shard| shard.resize(len, 0));
    let mut parity = vec![vec![0; len]; parity];
    code.build().unwrap().encode(&padded, &mut parity).unwrap();
    shards.append(&mut parity);
    shards
}

/// As in HDFS, where nothing is padded.
fn dealt(len: usize) -> Scene {
    let mut object = noise(len, 90);
    object[len - 1] |= 1;
    let mut scene = Scene::with_object(object);
    let column = |i| scene.object.chunks(CELL).skip(i).step_by(4).flatten().copied().collect();
    for (i, shard) in
        with_parity((0..4).map(column).collect(), 3, Matrix::IsalCauchy).iter().enumerate()
    {
        scene.write(format!("s/f.0{i}.raw"), shard);
    }
    scene.shards = scene.files("s");
    scene
}

#[test]
fn a_group_is_read_and_repaired_wherever_its_last_stripe_ends() {
    let flags = format!("{HDFS} --cell {CELL}");
    for len in [1, 150, 800, 801, 900, 950, 1000, 1199] {
        let scene = dealt(len);
        scene.ok(&format!("encode f -o t --no-sync {flags}"));
        assert!(scene.files("t") == scene.shards, "{len}");
        scene.ok(&format!("verify s {flags}"));
        for lost in [&[1][..], &[0, 2, 3], &[1, 3, 5]] {
            scene.lose(lost);
            assert!(scene.ok(&format!("decode s -o - {flags}")).0.stdout == scene.object, "{len}");
            let part = scene.ok(&format!("decode s -o - {flags} --range {}-{}", len / 3, len - 1));
            assert!(part.0.stdout == scene.object[len / 3..], "{len} {lost:?}");
            scene.assert_repairs(&flags);
        }
    }
}

#[test]
fn cut_and_rotten_shards_of_a_group_get_their_own_lengths_back() {
    let (scene, flags) = (dealt(1050), format!("{HDFS} --cell {CELL}"));
    for (index, len) in [(0, 250), (1, 250), (1, 10), (2, 230), (2, 200), (3, 199), (5, 299)] {
        scene.edit(index, |file| file.truncate(len));
        scene.assert_decodes(&format!("s {flags}"));
        scene.assert_repairs(&flags);
    }
    scene.flip(2, 249);
    scene.flip(3, 7);
    scene.assert_repairs(&flags);
}

#[test]
fn the_length_restores_zeros_at_the_end_and_excuses_empty_shards() {
    let mut scene = Scene::with_object([noise(120, 91), vec![0; 30]].concat());
    let flags = format!("{HDFS} --cell {CELL}");
    scene.ok(&format!("encode f -o s --no-sync {flags}"));
    scene.shell("find s -empty -delete").exits(0);
    scene.shards = scene.files("s");
    scene.lose(&[1]);
    scene.ok(&format!("decode s -o - {flags}")).says("zeros at the very end");
    scene.lose(&[0, 2]);
    scene.assert_decodes(&format!("s {flags} --length 150"));
    scene.assert_repairs(&format!("{flags} --length 150"));
}

#[test]
fn lost_cells_are_listed_and_salvaged() {
    let (scene, flags) = (dealt(950), format!("{HDFS} --cell {CELL} --length 950"));
    scene.lose(&[1, 4, 5, 6]);
    let run = scene.run(&format!("decode s -o - --salvage {flags}")).exits(3);
    let mut expected = scene.object.clone();
    expected.chunks_mut(CELL).skip(1).step_by(4).for_each(|cell| cell.fill(0));
    assert!(run.says("lost: bytes 500-599").says("lost: bytes 900-949").0.stdout == expected);
}

#[test]
fn without_the_cell_healthy_shards_of_unequal_lengths_get_advice() {
    for len in [850, 1050, 1150] {
        let scene = dealt(len);
        for words in ["verify s", "repair s", "decode s -o out"] {
            scene.run(&format!("{words} {HDFS}")).exits(2).says("--cell");
        }
        assert!(scene.files("s") == scene.shards);
    }
    let scene = dealt(1200);
    scene.edit(3, |file| file.truncate(250));
    scene.assert_repairs(HDFS);
    scene.run("encode f -o t --raw --cell 100").exits(2).says("`rs`");
    scene.run(&format!("verify s {HDFS} --cell 0")).exits(2).says("at least one byte");
}

/// The headers are those that zfec 1.6 writes.
#[test]
fn the_shares_of_the_zfec_command_are_taken_as_they_are() {
    for (k, total, padding, first_header, step) in [(3, 5, 2, 0x0450, 1), (9, 12, 4, 0x0b_8400, 16)]
    {
        let mut scene = Scene::with_object(noise(k * (2 * 4096 + 77) - padding, 92));
        let mut data = vec![Vec::new(); k];
        for stripe in [&scene.object[..], &vec![0; padding]].concat().chunks(k * 4096) {
            data.iter_mut()
                .zip(stripe.chunks(stripe.len() / k))
                .for_each(|(s, cell)| s.extend(cell));
        }
        let digits = if total < 10 { 1 } else { 2 };
        for (i, shard) in with_parity(data, total - k, Matrix::Zfec).iter().enumerate() {
            let header = &u32::to_be_bytes(first_header + step * i as u32)[3 - digits..];
            scene.write(format!("s/v2.{i:0digits$}_{total}.fec"), &[header, shard].concat());
        }
        scene.shards = scene.files("s");
        let flags = format!("--raw --matrix zfec -k {k} -m {}", total - k);
        scene.lose(&[k - 1]);
        scene.assert_decodes(&format!("s --name v2 {flags}"));
        scene.assert_repairs(&flags);
        scene.flip(0, 0);
        scene.assert_repairs(&flags);
        scene.run("verify s --raw --matrix zfec -k 3 -m 1").exits(2).says("add up to");
    }
}

#[test]
fn the_zfec_matrix_without_a_cell_warns() {
    let flags = "--raw --matrix zfec -k 3 -m 2";
    let scene = Scene::encoded(noise(3000, 93), flags);
    scene.ok(&format!("decode s -o out {flags}")).says("--cell 4096");
    assert!(scene.ok(&format!("decode s -o copy {flags} --cell 1000")).text().is_empty());
}
