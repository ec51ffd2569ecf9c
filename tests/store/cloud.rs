//! The command against MinIO on loopback. `.ci/stores` starts it and runs the tests that use
//! this, which fail without it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use object_store::ObjectStoreExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use tempfile::TempDir;
use walkdir::WalkDir;

use crate::command::{expect, json, messages, mscr, outputs};
use crate::proxy::{Count, Proxy};
use crate::rig::contents;

pub const NAME: &str = "é +&%.tar";

/// Whether to run the slow cases too, which give the figures of docs/store.md.
pub fn is_full() -> bool {
    env::var_os("MSCR_TEST_S3_FULL").is_some()
}

pub fn setting(name: &str) -> String {
    env::var(format!("MSCR_TEST_{name}")).expect("run these tests through .ci/stores")
}

/// New buckets, which the command reaches through a proxy and the test directly.
pub struct Cloud {
    pub proxy: Proxy,
    pub urls: Vec<String>,
    pub buckets: Vec<AmazonS3>,
    /// The command's, in seconds. Unless a test sets it, no load on the machine reaches it.
    pub timeout: u64,
    folder: TempDir,
    /// Where the server keeps each bucket.
    homes: Vec<PathBuf>,
}

impl Cloud {
    pub fn new(test: &str, buckets: usize) -> Self {
        let server = SocketAddr::from(([127, 0, 0, 1], setting("MINIO_PORT").parse().unwrap()));
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let names: Vec<String> =
            (0..buckets).map(|i| format!("{test}-{}-{i}", std::process::id())).collect();
        let home = |name: &String| PathBuf::from(setting("MINIO_DATA")).join(name);
        let create = |name: &String| {
            fs::create_dir(home(name)).unwrap();
            (AmazonS3Builder::new().with_bucket_name(name))
                .with_endpoint(format!("http://{server}"))
                .with_allow_http(true)
                .with_access_key_id("dummykey")
                .with_secret_access_key("dummysecret")
                .build()
                .unwrap()
        };
        Self {
            proxy: Proxy::start(server),
            urls: names.iter().map(|name| format!("s3://{name}/shards")).collect(),
            buckets: names.iter().map(create).collect(),
            timeout: 300,
            folder: tempfile::tempdir().unwrap(),
            homes: names.iter().map(home).collect(),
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

    /// Writes the input of an encode.
    pub fn write(&self, data: &[u8]) {
        fs::write(self.folder.path().join(NAME), data).unwrap();
    }

    /// Returns the messages.
    pub fn encode(&self, code: i32, data: &[u8], flags: &[&str]) -> String {
        self.write(data);
        messages(expect(code, self.mscr(&["encode", NAME]).args(flags)))
    }

    /// Flips a bit on the server's disk, in the first part of a location's shard.
    pub fn rot(&self, location: usize, offset: usize) {
        let mut files = WalkDir::new(&self.homes[location]).into_iter().map(Result::unwrap);
        let part = files.find(|file| file.file_name() == "part.1").unwrap().into_path();
        let mut bytes = fs::read(&part).unwrap();
        bytes[offset] ^= 1;
        fs::write(part, bytes).unwrap();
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
        (gets + other_requests, shards)
    }
}
