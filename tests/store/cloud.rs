//! The command against an S3 server on loopback. `.ci/s3` starts one and runs the tests that use
//! this, which fail without it.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::{env, fs};

use object_store::ObjectStoreExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use tempfile::TempDir;

use crate::command::{expect, json, messages, mscr, outputs};
use crate::proxy::{Count, Proxy};
use crate::rig::contents;

pub const NAME: &str = "é +&%.tar";

/// Whether to run the slow cases too, which give the figures of docs/store.md.
pub fn is_full() -> bool {
    env::var_os("MSCR_TEST_S3_FULL").is_some()
}

fn put_empty(server: SocketAddr, path: &str) {
    let (mut stream, mut answer) = (TcpStream::connect(server).unwrap(), String::new());
    let head = format!("Host: {server}\r\nContent-Length: 0\r\nConnection: close");
    write!(stream, "PUT /{path} HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
}

/// New buckets, which the command reaches through a proxy and the test directly.
pub struct Cloud {
    pub proxy: Proxy,
    pub urls: Vec<String>,
    pub buckets: Vec<AmazonS3>,
    /// The command's, in seconds. Unless a test sets it, no load on the machine reaches it.
    pub timeout: u64,
    folder: TempDir,
    server: SocketAddr,
}

impl Cloud {
    pub fn new(test: &str, buckets: usize) -> Self {
        let port = env::var("MSCR_TEST_S3_PORT").expect("run these tests through .ci/s3");
        let server = SocketAddr::from(([127, 0, 0, 1], port.parse().unwrap()));
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let names: Vec<String> =
            (0..buckets).map(|i| format!("{test}-{}-{i}", std::process::id())).collect();
        let create = |name: &String| {
            put_empty(server, name);
            (AmazonS3Builder::new().with_bucket_name(name))
                .with_endpoint(format!("http://{server}"))
                .with_allow_http(true)
                .with_access_key_id("dummy")
                .with_secret_access_key("dummy")
                .build()
                .unwrap()
        };
        Self {
            proxy: Proxy::start(server),
            urls: names.iter().map(|name| format!("s3://{name}/shards")).collect(),
            buckets: names.iter().map(create).collect(),
            timeout: 300,
            folder: tempfile::tempdir().unwrap(),
            server,
        }
    }

    pub fn mscr(&self, args: &[&str]) -> Command {
        let mut command = mscr(&self.proxy.endpoint);
        command.current_dir(&self.folder).args(args).arg(format!("--timeout={}", self.timeout));
        match args[0] {
            "encode" => command.args(outputs(&self.urls)),
            _ => command.args(&self.urls),
        };
        command
    }

    /// Returns the messages.
    pub fn encode(&self, code: i32, data: &[u8], flags: &[&str]) -> String {
        fs::write(self.folder.path().join(NAME), data).unwrap();
        messages(expect(code, self.mscr(&["encode", NAME]).args(flags)))
    }

    /// Stores a key, percent-encoded, under the prefix of a location, whatever a client makes of it.
    pub fn plant(&self, location: usize, key: &str) {
        put_empty(self.server, &format!("{}/{key}", &self.urls[location]["s3://".len()..]));
    }

    pub fn decode(&self) -> Vec<u8> {
        expect(0, &mut self.mscr(&["decode", "-o-"])).stdout
    }

    /// Decodes `len` bytes, and counts what that takes. A read does without a location that lags,
    /// at a higher cost, so one in which a busy machine made that happen is repeated.
    pub fn decode_range(&self, start: usize, len: usize) -> (Vec<u8>, Count) {
        let range = format!("--range={start}-{}", start + len - 1);
        let attempt = || {
            self.proxy.take();
            let output = expect(0, &mut self.mscr(&["decode", &range, "-o-"]));
            let has_lag = String::from_utf8_lossy(&output.stderr).contains("not waited for");
            (!has_lag).then(|| (output.stdout, self.proxy.take()))
        };
        (0..50).find_map(|_| attempt()).expect("a location lags every time")
    }

    pub async fn wipe(&self, index: usize) -> BTreeMap<Path, Vec<u8>> {
        let held = contents(&self.buckets[index]).await;
        assert_eq!(held.len(), 2);
        for key in held.keys() {
            self.buckets[index].delete(key).await.unwrap();
        }
        held
    }

    /// Loses some shards, repairs them, and returns the requests and the shards fetched.
    pub async fn lose_and_repair(&self, lost: &[usize]) -> (u64, f64) {
        let mut held = Vec::new();
        for &index in lost {
            held.push(self.wipe(index).await);
        }
        self.proxy.take();
        let report = json(expect(0, &mut self.mscr(&["repair", "--json"])));
        let Count { gets, other_requests, bytes_down } = self.proxy.take();
        for (&index, held) in lost.iter().zip(held) {
            assert!(contents(&self.buckets[index]).await == held, "shard {index}");
        }
        let shard = report["shard_bytes"].as_u64().unwrap();
        let shards = bytes_down as f64 / shard as f64;
        println!(
            "shards of {shard} bytes, lost {lost:?}: {gets} GETs, {other_requests} other requests, \
             {bytes_down} bytes = {shards:.3} shards"
        );
        (gets, shards)
    }
}
