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
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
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

pub fn outputs(urls: &[String]) -> impl Iterator<Item = String> {
    urls.iter().map(|url| format!("-o={url}"))
}

/// No request is meant to be made; one that is finds a port of our own.
fn offline(folder: &Path) -> (std::net::TcpListener, impl Fn() -> Command) {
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
    let info = json(expect(0, mscr().args(["info", "--json"]).args(&urls)));
    assert_eq!(info["objects"][0]["shards"].as_array().unwrap().len(), 14);
    expect(0, mscr().args(["decode", "--range", "5-1000", "-o", "part"]).args(&urls));
    assert!(fs::read(root.join("part")).unwrap() == data[5..=1000]);

    // A second object: from now on the URLs have to name one.
    let stdin = || fs::File::open(root.join("part")).unwrap();
    expect(0, mscr().args(["encode", "-"]).args(outputs(&urls)).stdin(stdin()));
    expect(2, mscr().arg("verify").args(&urls));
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
    let (_port, mscr) = offline(folder.path());
    for (args, advice) in [
        (&["verify", "ftp://127.0.0.1/a"][..], "s3://BUCKET/PREFIX"),
        (&["verify", "file://relative/a"], "file:///FOLDER"),
        (&["verify", "s3://b/a", "folder"], "file:///FOLDER"),
        (&["verify", "s3://b/a", "s3://b/a/"], "twice"),
        (&["verify", "s3://b/a?colour=red"], "endpoint=URL"),
        (&["verify", "s3://b/a?endpoint=127.0.0.1"], "https://HOST"),
        (&["verify", "s3://b:9000/a"], "?endpoint="),
        (&["verify", "s3://b/a?region=a%0Ab"], "region with letters"),
        (&["verify", "s3://b{1}/a"], "name with letters"),
        (&["verify", "s3://b/a//c"], "empty"),
        (&["repair", "--raw", "s3://b/a"], "folders only"),
        (&["encode", "-", "-o", "a", "-o", "b"], "one folder"),
    ] {
        let message = String::from_utf8(expect(2, mscr().args(args)).stderr).unwrap();
        assert!(message.contains(advice), "{args:?}: {message}");
    }
    expect(2, mscr().args(["verify", "s3://b/a"]).env("AWS_ACCESS_KEY_ID", "dummy\r"));
}
