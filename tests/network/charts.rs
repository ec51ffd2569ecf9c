//! `mscr demo` and `mscr plan`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::rig::{expect, mscr, names, random};

/// Runs the demo on `data`, and checks that it leaves nothing and fits a terminal.
fn demo(data: Option<&[u8]>) -> String {
    let home = tempfile::tempdir().unwrap();
    data.into_iter().for_each(|data| fs::write(home.path().join("in"), data).unwrap());
    let before = names(home.path());
    let words = if data.is_some() { "demo in" } else { "demo" };
    let text = expect(0, mscr(home.path(), words).env("TMPDIR", home.path()));
    assert_eq!(names(home.path()), before);
    assert_fits(&text);
    assert_eq!(text.matches("byte for byte").count(), 3);
    text
}

fn assert_fits(text: &str) {
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
}

/// The figures in shards on the lines with this label.
fn figures(text: &str, label: &str) -> Vec<f64> {
    let lines = text.lines().filter(|line| line.starts_with(&format!("  {label}")));
    lines.map(|line| line.split_whitespace().find_map(|word| word.parse().ok()).unwrap()).collect()
}

fn assert_at_the_bound(text: &str) {
    assert_eq!(figures(text, "plain Reed-Solomon"), [10.0, 11.0, 12.0]);
    assert!(matches!(figures(text, "rs by traces")[..], [6.0..6.27]), "{text}");
    assert_eq!(figures(text, "bound at d=11"), [5.5, 8.0, 9.75]);
    let coupled = figures(text, "coupled");
    assert!((3.75..=4.0).contains(&coupled[0]) && (7.0..=9.0).contains(&coupled[1]), "{text}");
    let measured = figures(text, "paired");
    assert!(
        [5.5, 8.0, 9.75]
            .iter()
            .enumerate()
            .all(|(i, bound)| (0.0..0.03).contains(&(measured[i] - bound)))
    );
}

#[test]
fn the_demo_needs_no_file() {
    assert_at_the_bound(&demo(None));
}

#[test]
fn the_demo_takes_a_large_file_in_parts() {
    let text = demo(Some(&random((80 << 20) + 1, 1)));
    assert!(text.contains("in 2 parts"), "{text}");
    assert_at_the_bound(&text);
}

#[test]
fn the_demo_is_frank_about_tiny_files() {
    assert!(demo(Some(b"")).contains("nothing to move"));
    let text = demo(Some(b"x"));
    // Ten links, each with one byte in a frame of 56.
    assert_eq!(figures(&text, "rs  ")[0], 570.0);
    assert!(text.contains("too small") && !text.contains("less traffic"), "{text}");
    assert!(expect(3, &mut mscr(Path::new("."), "demo no-such-file")).contains("no-such-file"));
}

#[cfg(unix)]
#[test]
fn an_interrupted_demo_leaves_nothing() {
    let home = tempfile::tempdir().unwrap();
    let mut child = mscr(home.path(), "demo /dev/zero").env("TMPDIR", home.path()).spawn().unwrap();
    while names(home.path()).is_empty() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    expect(0, Command::new("sh").args(["-c", &format!("kill {}", child.id())]));
    assert!(!child.wait().unwrap().success());
    assert_eq!(names(home.path()), [""; 0]);
}

fn plan(words: &str) -> Value {
    assert_fits(&expect(0, &mut mscr(Path::new("."), &format!("plan {words}"))));
    serde_json::from_str(&expect(0, &mut mscr(Path::new("."), &format!("plan {words} --json"))))
        .unwrap()
}

fn column(repairs: &Value, field: &str) -> Vec<f64> {
    repairs.as_array().unwrap().iter().map(|repair| repair[field].as_f64().unwrap()).collect()
}

#[test]
fn the_plan_for_ten_plus_four_has_the_known_figures() {
    let plan = plan("-k 10 -m 4");
    let known = [(128, [5.5, 8.0]), (2187, [4.0, 6.5]), (16384, [3.25, 6.5])];
    for (code, (rows, [one, two])) in plan["codes"].as_array().unwrap().iter().zip(known) {
        assert_eq!(
            (&code["code"]["rows"], &code["default"]),
            (&rows.into(), &(rows == 128).into())
        );
        assert_eq!(column(&code["repairs"], "traffic_shards"), [one, two, 9.75, 13.0]);
        assert_eq!(column(&code["repairs"], "bound_shards"), [one, two, 9.75, 13.0]);
    }
    assert_eq!(column(&plan["codes"][0]["repairs"], "busiest_shards"), [5.5, 4.0, 3.25, 3.25]);
    assert_eq!(column(&plan["codes"][0]["repairs"], "read_shards"), [5.5, 11.0, 11.0, 10.0]);
    assert_eq!(column(&plan["reed_solomon"], "traffic_shards"), [10.0, 11.0, 12.0, 13.0]);
    let traces = &plan["reed_solomon_traces"];
    assert!(traces["traffic_shards"].as_f64().unwrap() <= 6.25);
    assert_eq!(traces["read_shards"], 13.0);
    assert!(plan["refused"][0]["reason"].as_str().unwrap().contains("3^91"));
}

#[test]
fn the_plan_shows_coupled_and_what_preferring_reads_costs() {
    let (usual, reading) = (plan(""), plan("--prefer reads"));
    let codes = usual["codes"].as_array().unwrap();
    let [few, all] = [2, 1].map(|back| &codes[codes.len() - back]);
    assert_eq!((&few["code"]["family"], &few["code"]["rows"]), (&"coupled".into(), &16.into()));
    assert_eq!(column(&few["repairs"], "read_shards")[..2], [4.0, 8.0]);
    assert_eq!(
        (&all["code"]["rows"], &all["repairs"][0]["read_shards"]),
        (&256.into(), &3.25.into())
    );
    // Each of 11 helpers reads every other row of 128, or its whole shard.
    assert_eq!(column(&codes[0]["repairs"], "separate_reads")[..2], [704.0, 11.0]);
    assert_eq!(column(&usual["reed_solomon"], "separate_reads"), [10.0; 4]);
    assert_eq!(column(&reading["codes"][0]["repairs"], "read_shards")[..2], [5.5, 10.0]);
    assert_eq!(column(&reading["codes"][0]["repairs"], "traffic_shards")[..2], [5.5, 11.0]);
}

#[test]
fn the_plan_foretells_what_encode_and_repair_do() {
    for (size, bytes) in [("1", 1), ("200KiB", 200 << 10), ("3MiB", 3 << 20)] {
        let home = tempfile::tempdir().unwrap();
        let run = |words| expect(0, &mut mscr(home.path(), words));
        fs::write(home.path().join("x"), random(bytes, 2)).unwrap();
        run("encode x -o s -k 6 -m 3 --no-sync");
        let info: Value = serde_json::from_str(&run("info s --json")).unwrap();
        let foretold = &plan(&format!("-k 6 -m 3 --size {size}"))["codes"][0];
        for field in ["code", "row_bytes", "shard_bytes", "file_bytes"] {
            assert_eq!(foretold[field], info["objects"][0][field], "{field} at {size}");
        }
        fs::remove_file(home.path().join("s/x.00.mscr")).unwrap();
        let report: Value = serde_json::from_str(&run("repair s --json --no-sync")).unwrap();
        let read = report["read_bytes"].as_f64().unwrap() / report["shard_bytes"].as_f64().unwrap();
        assert_eq!(column(&foretold["repairs"], "read_shards")[0], read);
    }
}

#[test]
fn the_plan_takes_any_shape() {
    for (shape, family) in
        [("-k 1 -m 1", "rs"), ("-k 2 -m 3", "paired"), ("-k 300 -m 12", "diagonal")]
    {
        assert_eq!(plan(shape)["codes"][0]["code"]["family"], family);
    }
    for shape in ["-k 0", "-m 0", "-k 4096", "--size 999999TiB"] {
        expect(2, &mut mscr(Path::new("."), &format!("plan {shape}")));
    }
}
