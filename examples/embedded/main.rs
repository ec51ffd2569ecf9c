//! Runs the store of `store.rs` in a temporary folder: `cargo run --example embedded`.

mod store;

use std::path::PathBuf;
use std::{env, fs, process};

use mscr::{Code, Family, Geometry, ShardBuffer};
use store::{Result, Store};

fn main() -> Result<()> {
    let root = env::temp_dir().join(format!("mscr-embedded-{}", process::id()));
    fs::create_dir(&root)?;
    let disks: Vec<PathBuf> = (0..16).map(|disk| root.join(disk.to_string())).collect();
    disks.iter().try_for_each(fs::create_dir)?;
    let [lost, rotten] = [3, 7].map(|disk| disks[disk].join("video"));
    let shape = Code::builder(12, 4).family(Family::Coupled);
    let mut store = Store { shape, disks, buffer: ShardBuffer::zeroed(0)? };

    let mut object = vec![0; 10_000_000];
    fastrand::fill(&mut object);
    let geometry = Geometry::from_bytes(&store.put("video", &object)?.to_bytes())?;
    println!("PUT as {}, with {} bytes of padding", geometry.code(), geometry.padding());

    let original = fs::read(&lost)?;
    fs::remove_file(&lost)?;
    assert!(store.get_range("video", &geometry, 400_000..2_000_000)? == object[400_000..2_000_000]);
    assert!(store.get("video", &geometry)? == object);
    println!("GET without disk 3, of a range and from the first 12 disks to answer");

    let mut bytes = fs::read(&rotten)?;
    bytes[..200_000].iter_mut().step_by(1000).for_each(|byte| *byte ^= 1);
    fs::write(&rotten, bytes)?;
    store.heal("video", &geometry, 3)?;
    assert!(fs::read(&lost)? == original);
    println!("healed disk 3, though disk 7 is rotten");
    Ok(fs::remove_dir_all(root)?)
}
