//! The command against an S3 server on loopback. `.ci/s3` starts one and runs these tests, which
//! fail without it.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::{env, fs};

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use tempfile::TempDir;

use crate::command::{expect, json, mscr, outputs};
use crate::proxy::{Count, Proxy};
use crate::rig::{contents, random};

/// Fourteen new buckets, which the command reaches through a proxy and the test directly.
struct Cloud {
    proxy: Proxy,
    urls: Vec<String>,
    buckets: Vec<AmazonS3>,
    folder: TempDir,
}

impl Cloud {
    fn new(test: &str) -> Self {
        let port = env::var("MSCR_TEST_S3_PORT").expect("run these tests through .ci/s3");
        let server = SocketAddr::from(([127, 0, 0, 1], port.parse().unwrap()));
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let names: Vec<String> =
            (0..14).map(|i| format!("{test}-{}-{i}", std::process::id())).collect();
        let create = |name: &String| {
            let (mut stream, mut answer) = (TcpStream::connect(server).unwrap(), String::new());
            let head = format!("Host: {server}\r\nContent-Length: 0\r\nConnection: close");
            write!(stream, "PUT /{name} HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
            stream.read_to_string(&mut answer).unwrap();
            assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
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
            folder: tempfile::tempdir().unwrap(),
        }
    }

    fn mscr(&self, args: &[&str]) -> Command {
        let mut command = mscr(&self.proxy.endpoint);
        command.current_dir(&self.folder).args(args);
        match args[0] {
            "encode" => command.args(outputs(&self.urls)),
            _ => command.args(&self.urls),
        };
        command
    }

    fn encode(&self, code: i32, data: &[u8], flags: &[&str]) {
        fs::write(self.folder.path().join("é +&%.tar"), data).unwrap();
        expect(code, self.mscr(&["encode", "é +&%.tar"]).args(flags));
    }

    fn decode(&self) -> Vec<u8> {
        expect(0, &mut self.mscr(&["decode", "-o-"])).stdout
    }

    async fn wipe(&self, index: usize) -> BTreeMap<Path, Vec<u8>> {
        let held = contents(&self.buckets[index]).await;
        assert_eq!(held.len(), 2);
        for key in held.keys() {
            self.buckets[index].delete(key).await.unwrap();
        }
        held
    }

    /// Loses some shards, repairs them, and returns the requests and the shards fetched.
    async fn lose_and_repair(&self, lost: &[usize]) -> (u64, f64) {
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

/// Repairs each of `singles`, and then two shards at once, in an object with wide rows.
async fn measure(test: &str, len: usize, singles: impl IntoIterator<Item = usize>) {
    let cloud = Cloud::new(test);
    cloud.encode(0, &random(len, 1), &["--row-bytes", "256KiB"]);
    println!("encode of {len} bytes: {:?}", cloud.proxy.take());
    for index in singles {
        let (gets, shards) = cloud.lose_and_repair(&[index]).await;
        assert!(gets <= 1000 && (5.5..=5.7).contains(&shards), "shard {index}");
    }
    let (gets, shards) = cloud.lose_and_repair(&[0, 8]).await;
    assert!(gets <= 100 && (10.0..=10.1).contains(&shards));
}

#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn any_one_loss_fetches_at_most_5_7_shards() {
    measure("any", 40 << 20, 0..14).await;
}

/// Shards 0 and 7 need every other row, which takes the most requests.
#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn a_repair_of_256_mib_takes_at_most_1000_gets() {
    let is_full = env::var_os("MSCR_TEST_S3_FULL").is_some();
    measure("wide", 256 << 20, if is_full { 0..14 } else { 7..8 }).await;
    if is_full {
        let cloud = Cloud::new("narrow");
        cloud.encode(0, &random(40 << 20, 1), &[]);
        println!("with the default rows:");
        assert!(cloud.lose_and_repair(&[0]).await.0 > 1000);
    }
}

#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn dead_servers_and_missing_buckets_are_erasures() {
    let mut cloud = Cloud::new("faults");
    let (old, new) = (random(2 << 20, 1), random(3 << 20, 2));
    cloud.encode(0, &old, &[]);
    let working = cloud.urls.clone();
    // A server of our own that hangs up on everyone.
    let dead = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("?endpoint=http://{}", dead.local_addr().unwrap());
    std::thread::spawn(move || dead.incoming().for_each(drop));
    let fail = |cloud: &mut Cloud, count: usize| {
        cloud.urls.clone_from(&working);
        cloud.urls[0] = "s3://no-such-bucket/shards".into();
        cloud.urls[1..count].iter_mut().for_each(|url| url.push_str(&endpoint));
    };

    fail(&mut cloud, 4);
    cloud.encode(3, &new, &["--force"]);
    assert!(cloud.decode() == old);
    fail(&mut cloud, 3);
    cloud.encode(1, &new, &["--force"]);
    assert!(cloud.decode() == new);

    cloud.urls = working;
    assert_eq!(
        json(expect(1, &mut cloud.mscr(&["verify", "--json"])))["missing"],
        serde_json::json!([0, 1, 2])
    );
    expect(0, &mut cloud.mscr(&["repair"]));
    expect(0, &mut cloud.mscr(&["verify"]));
    for bucket in &cloud.buckets {
        assert_eq!(bucket.list(None).try_collect::<Vec<_>>().await.unwrap().len(), 2);
    }
    cloud.proxy.take();
    let part = expect(0, &mut cloud.mscr(&["decode", "--range", "1000000-1009999", "-o-"])).stdout;
    assert!(part == new[1_000_000..1_010_000]);
    assert!(cloud.proxy.take().bytes_down < 200_000);
}
