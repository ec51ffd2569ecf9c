//! The command, on `file://` URLs and on URLs that it refuses before any request.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::rig::random;

/// The command, with dummy keys and with every S3 request bound for `endpoint`, on loopback.
pub fn mscr(endpoint: &str) -> Command {
    assert!(endpoint.starts_with("http://127.0.0.1:"));
    let mut command = Command::new(env!("CARGO_BIN_EXE_mscr"));
    command.env_clear().stdin(Stdio::null()).envs([
        ("AWS_ENDPOINT", endpoint),
        ("AWS_ACCESS_KEY_ID", "dummykey"),
        ("AWS_SECRET_ACCESS_KEY", "dummysecret"),
    ]);
    command
}

#[track_caller]
pub fn expect(code: i32, command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(code), "{}", String::from_utf8_lossy(&output.stderr));
    output
}

pub fn json(output: Output) -> Value {
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn messages(output: Output) -> String {
    String::from_utf8(output.stderr).unwrap()
}

pub fn outputs(urls: &[String]) -> impl Iterator<Item = String> {
    urls.iter().map(|url| format!("-o={url}"))
}

/// No request is meant to be made; one that is finds a port of our own.
pub fn offline(folder: &Path) -> (std::net::TcpListener, impl Fn() -> Command) {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", port.local_addr().unwrap());
    (port, move || {
        let mut command = mscr(&endpoint);
        command.current_dir(folder);
        command
    })
}

#[test]
fn every_subcommand_takes_urls() {
    let folder = tempfile::tempdir().unwrap();
    let (root, data) = (folder.path(), random(3 << 20, 1));
    let (_port, mscr) = offline(root);
    fs::write(root.join("é b.tar"), &data).unwrap();
    let urls: Vec<String> = (0..14).map(|i| format!("file://{}/d{i}", root.display())).collect();
    expect(0, mscr().args(["encode", "é b.tar"]).args(outputs(&urls)));
    expect(0, mscr().arg("verify").args(&urls));

    fs::remove_dir_all(root.join("d3")).unwrap();
    assert_eq!(json(expect(1, mscr().args(["verify", "--json"]).args(&urls)))["missing"][0], 3);
    assert!(expect(0, mscr().args(["decode", "-o", "-"]).args(&urls)).stdout == data);
    assert_eq!(json(expect(0, mscr().args(["repair", "--json"]).args(&urls)))["rebuilt"][0], 3);
    fs::remove_dir_all(root.join("d3")).unwrap();
    for is_skipped in [true, false] {
        let text = String::from_utf8(expect(0, mscr().arg("repair").args(&urls)).stdout).unwrap();
        assert_eq!(text.contains("not scanned"), is_skipped, "{text}");
    }
    let info = json(expect(0, mscr().args(["info", "--json"]).args(&urls)));
    assert_eq!(info["objects"][0]["shards"].as_array().unwrap().len(), 14);
    expect(0, mscr().args(["decode", "--range", "5-1000", "-o", "part"]).args(&urls));
    assert!(fs::read(root.join("part")).unwrap() == data[5..=1000]);

    // A second object: from now on a decode has to name one.
    let stdin = || fs::File::open(root.join("part")).unwrap();
    expect(0, mscr().args(["encode", "-"]).args(outputs(&urls)).stdin(stdin()));
    expect(2, mscr().args(["decode", "-o-"]).args(&urls));
    let named = |name: &str| urls.iter().map(|url| format!("{url}/{name}")).collect::<Vec<_>>();
    assert!(
        expect(0, mscr().args(["decode", "-o-"]).args(named("stdin"))).stdout == data[5..=1000]
    );

    let replace = ["encode", "part", "--name", "é b.tar"];
    expect(3, mscr().args(replace).args(outputs(&urls)));
    assert!(expect(0, mscr().args(["decode", "-o-"]).args(named("é b.tar"))).stdout == data);
    expect(0, mscr().args(replace).arg("--force").args(outputs(&urls)));

    // The stored shards are shard files.
    let folders = (0..14).map(|i| format!("d{i}/é b.tar"));
    assert!(expect(0, mscr().args(["decode", "-o-"]).args(folders)).stdout == data[5..=1000]);
}

#[test]
fn bad_urls_are_usage_errors_that_say_what_to_write() {
    let folder = tempfile::tempdir().unwrap();
    let (port, mscr) = offline(folder.path());
    for (args, advice) in [
        (&["verify", "ftp://127.0.0.1/a"][..], "s3://BUCKET/PREFIX"),
        (&["verify", "file://relative/a"], "file:///FOLDER"),
        (&["verify", "s3://b/a", "folder"], "file:///FOLDER"),
        (&["verify", "s3://b/a", "s3://b/a/"], "twice"),
        (&["verify", "s3://b/a?colour=red"], "endpoint=URL"),
        (&["verify", "s3://b/a?endpoint=127.0.0.1"], "https://HOST"),
        (&["verify", "s3://b/a?credentials=key:secret"], "credentials=NAME"),
        (&["encode", "-", "-o=s3://b/a%5Cb"], "backslash"),
        (&["verify", "s3://b:9000/a"], "?endpoint="),
        (&["verify", "s3://b/a?region=a%0Ab"], "region with letters"),
        (&["verify", "s3://b{1}/a"], "name with letters"),
        (&["verify", "s3://b/a//c"], "empty"),
        (&["repair", "--raw", "s3://b/a"], "folders only"),
        (&["list", "folder"], "file:///FOLDER"),
        (&["verify", "s3://b/a", "--timeout=-1"], "number of seconds"),
    ] {
        let message = messages(expect(2, mscr().args(args)));
        assert!(message.contains(advice), "{args:?}: {message}");
    }
    expect(2, mscr().args(["verify", "s3://b/a"]).env("AWS_ACCESS_KEY_ID", "dummy\r"));
    // Only the plain URL takes the plain settings for encryption; the other meets a silent port.
    let own = [("X_AWS_ACCESS_KEY_ID", "dummykey"), ("X_AWS_SECRET_ACCESS_KEY", "dummysecret")];
    for (code, url) in [(2, "s3://b/a"), (3, "s3://b/a?credentials=x")] {
        let mut command = mscr();
        command.args(["list", url, "--timeout=0.1"]).envs(own);
        expect(code, command.env("AWS_SERVER_SIDE_ENCRYPTION", "unheard-of"));
    }
    let azure = [
        ("AZURE_STORAGE_ENDPOINT", &*format!("http://{}", port.local_addr().unwrap())),
        ("AZURE_STORAGE_ACCOUNT_NAME", "dummy"),
        ("AZURE_STORAGE_TOKEN", "dummy\n"),
    ];
    let message = messages(expect(2, mscr().args(["verify", "az://c/a"]).envs(azure)));
    assert!(message.contains("line end") && message.contains("TOKEN"), "{message}");
}

#[test]
fn list_shows_every_object_and_delete_takes_only_an_exact_name() {
    let folder = tempfile::tempdir().unwrap();
    let (_port, mscr) = offline(folder.path());
    let urls: Vec<String> =
        (0..3).map(|i| format!("file://{}/d{i}", folder.path().display())).collect();
    let run = |code: i32, args: &[&str]| expect(code, mscr().args(args).args(&urls));
    let names = || {
        let objects = json(run(0, &["list", "--json"]))["objects"].take();
        objects.as_array().unwrap().iter().map(|o| o["name"].clone()).collect::<Vec<Value>>()
    };
    assert!(names().is_empty());
    for name in ["photos", "photos/2031.tar"] {
        expect(0, mscr().args(["encode", "-", "-k2", "-m1", "--name", name]).args(outputs(&urls)));
    }
    assert_eq!(names(), ["photos", "photos/2031.tar"]);
    assert!(run(0, &["list"]).stdout.starts_with(b"\"photos\": 3 shards of 2+1"));

    let photos = || urls.iter().map(|url| format!("{url}/photos"));
    expect(0, mscr().arg("delete").args(photos()));
    assert!(messages(expect(3, mscr().arg("delete").args(photos()))).contains("exactly"));
    assert_eq!(names(), ["photos/2031.tar"]);
    run(0, &["delete", "--name", "photos/2031.tar"]);
    assert!(names().is_empty());

    // The empty folder that is left is no second name.
    expect(0, mscr().args(["encode", "-", "-k2", "-m1"]).args(outputs(&urls)));
    run(0, &["verify"]);
}

#[test]
fn every_object_is_verified_and_repaired_and_a_lost_one_is_salvaged() {
    let folder = tempfile::tempdir().unwrap();
    let (root, (_port, mscr)) = (folder.path(), offline(folder.path()));
    let urls: Vec<String> = (0..3).map(|i| format!("file://{}/d{i}", root.display())).collect();
    let run = |code: i32, args: &[&str]| expect(code, mscr().args(args).args(&urls));
    let mut data = random(1000, 1);
    fs::write(root.join("f"), &data).unwrap();
    for name in ["a", "a/b", "c"] {
        expect(0, mscr().args(["encode", "f", "-k2", "-m1", "--name", name]).args(outputs(&urls)));
    }
    fs::remove_dir_all(root.join("d1")).unwrap();
    fs::remove_dir_all(root.join("d2/a/b")).unwrap();
    let statuses = |report: Value| -> Vec<String> {
        let objects = report["objects"].as_array().unwrap().iter();
        objects.map(|o| format!("{} {}", o["name"], o["status"]).replace('"', "")).collect()
    };
    assert_eq!(statuses(json(run(3, &["repair", "--json"]))), ["a ok", "a/b failed", "c ok"]);
    let report = json(run(3, &["verify", "--json"]));
    assert_eq!(statuses(report), ["a ok", "a/b unrecoverable", "c ok"]);
    expect(0, mscr().arg("verify").args(urls.iter().map(|url| format!("{url}/a"))));

    let output = run(3, &["decode", "--salvage", "--name=a/b", "-o-"]);
    let half = output.stdout.iter().rposition(|&byte| byte != 0).unwrap() + 1;
    data[half..].fill(0);
    assert!(half >= 500 && output.stdout == data);
    assert!(messages(output).contains(&format!("bytes {half}-999")));
}

#[test]
fn encode_picks_a_code_for_stores_and_takes_over_the_shards_of_the_old_default() {
    let folder = tempfile::tempdir().unwrap();
    let (root, (_port, mscr)) = (folder.path(), offline(folder.path()));
    let url = format!("file://{}/d", root.display());
    let encode = |code: i32, name: &str, flags: &[&str]| {
        messages(expect(code, mscr().args(["encode", "f", "-o", &url, "--name", name]).args(flags)))
    };
    let stored = |name: &str| {
        let info = json(expect(0, mscr().args(["info", "--json", &format!("{url}/{name}")])));
        let object = &info["objects"][0];
        format!("{} {}", object["code"]["family"], object["row_bytes"]).replace('"', "")
    };
    fs::write(root.join("f"), random(2 << 20, 1)).unwrap();
    assert!(encode(0, "new", &[]).contains("picked to suit"));
    assert_eq!(stored("new"), "coupled 524288");
    encode(0, "new", &[]);
    encode(0, "one", &["-m1"]);
    assert_eq!(stored("one"), "rs 524288");

    assert!(!encode(0, "old", &["--code=paired"]).contains("picked"));
    encode(0, "old", &[]);
    assert_eq!(stored("old"), "paired 4096");
    fs::write(root.join("f"), random(2 << 20, 2)).unwrap();
    encode(3, "old", &[]);
}

#[cfg(unix)]
#[test]
fn a_private_file_has_private_shards_and_copies() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let (root, (_port, mscr)) = (folder.path(), offline(folder.path()));
    let urls: Vec<String> = (0..3).map(|i| format!("file://{}/d{i}", root.display())).collect();
    // The larger goes in parts.
    for (name, len) in [("small", 100), ("large", 11 << 20)] {
        fs::write(root.join(name), random(len, 1)).unwrap();
        fs::set_permissions(root.join(name), fs::Permissions::from_mode(0o600)).unwrap();
        expect(0, mscr().args(["encode", name, "-k2", "-m1"]).args(outputs(&urls)));
        fs::remove_dir_all(root.join("d1").join(name)).unwrap();
        let named = || urls.iter().map(|url| format!("{url}/{name}"));
        expect(0, mscr().arg("repair").args(named()));
        expect(0, mscr().args(["decode", "-f", "-o", &format!("{name}.copy")]).args(named()));
        let stored = (0..3).flat_map(|i| root.join(format!("d{i}/{name}")).read_dir().unwrap());
        let files =
            stored.map(|file| file.unwrap().path()).chain([root.join(format!("{name}.copy"))]);
        let modes: Vec<u32> =
            files.map(|f| f.metadata().unwrap().permissions().mode() & 0o777).collect();
        assert_eq!(modes, [0o600; 7]);
    }
}
