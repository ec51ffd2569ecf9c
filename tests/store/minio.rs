//! The command against MinIO's own ways: its rotten blocks, its refusals and its multipart uploads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::json;

use crate::cloud::{Cloud, NAME};
use crate::command::{expect, json, messages};
use crate::proxy::Mischief::{Answer, LoseReply, Refuse, Silence};
use crate::rig::{contents, random};

const MIB: usize = 1 << 20;
/// Shards of this length go in parts.
const LARGE: usize = 6 * MIB;
const MIRROR: [&str; 3] = ["-k1", "-m1", "--force"];

fn is_completion(request: &str) -> bool {
    request.starts_with("POST ") && request.contains("uploadId=")
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn a_rotten_block_in_each_of_five_shards_is_damage_and_is_repaired() {
    // In the smaller shards one block is all there is, so no more than m may rot.
    for (len, rotten) in [(70_000_000, 5), (3_000_000, 4)] {
        let (cloud, data) = (Cloud::new(&format!("rot{rotten}"), 14), random(len, 1));
        cloud.encode(0, &data, &[]);
        let before = contents(&cloud.buckets[0]).await;
        for index in 0..rotten {
            cloud.rot(index, if rotten == 5 { index * MIB + 9000 } else { 9000 });
        }
        cloud.proxy.take();
        assert!(cloud.decode() == data);
        let gets = cloud.proxy.take().gets;
        println!("decode of {len} bytes with {rotten} rotten shards: {gets} GETs");
        assert!(gets < 1000);
        let report = json(expect(1, &mut cloud.mscr(&["verify", "--json"])));
        assert_eq!(report["damaged"].as_array().unwrap().len(), rotten, "{report}");
        assert_eq!(report["unreachable"], json!([]));
        expect(0, &mut cloud.mscr(&["repair"]));
        expect(0, &mut cloud.mscr(&["verify"]));
        assert!(contents(&cloud.buckets[0]).await == before);
    }
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_name_may_hold_the_words_for_errors() {
    let (cloud, data) = (Cloud::new("words", 2), random(LARGE, 1));
    cloud.encode(0, &data, &[&MIRROR[..], &["--name=SlowDown/<Error>InternalError"]].concat());
    // Nothing was tried twice.
    assert_eq!(cloud.proxy.take().other_requests, 2 * 5);
    let decode = ["decode", "-o-", "--name=SlowDown/<Error>InternalError"];
    assert!(expect(0, &mut cloud.mscr(&decode)).stdout == data);
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn an_upload_outlives_a_timeout_an_error_inside_a_success_and_a_lost_reply() {
    let (cloud, data) = (Cloud::new("hiccups", 2), random(LARGE, 1));
    let (is_first, completions) = (AtomicBool::new(true), AtomicUsize::new(0));
    cloud.proxy.set(move |request| {
        if request.contains("partNumber=1") && is_first.swap(false, SeqCst) {
            return Some(Refuse("400 RequestTimeout", Duration::ZERO));
        }
        match is_completion(request).then(|| completions.fetch_add(1, SeqCst))? {
            0 => Some(Answer("200 OK", "<Error><Code>InternalError</Code></Error>")),
            1 | 2 => Some(LoseReply),
            _ => None,
        }
    });
    cloud.encode(0, &data, &MIRROR);
    expect(0, &mut cloud.mscr(&["verify"]));
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn uploads_carry_a_checksum_where_object_lock_demands_one() {
    let (cloud, data) = (Cloud::new("lock", 2), random(LARGE, 1));
    let refusals = Arc::new(AtomicUsize::new(0));
    let count = refusals.clone();
    // As AWS answers. MinIO, behind it, checks the sums.
    cloud.proxy.set(move |request| {
        let has_sum =
            request.contains("\ncontent-md5:") || request.contains("\nx-amz-checksum-sha256:");
        let demand = "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- \
                      HTTP header is required with Object Lock parameters</Message></Error>";
        let is_refused = request.starts_with("PUT ") && !has_sum;
        is_refused.then(|| count.fetch_add(1, SeqCst)).map(|_| Answer("400 Bad Request", demand))
    });
    cloud.encode(0, &data, &MIRROR);
    assert!((2..=4).contains(&refusals.swap(0, SeqCst)));
    let mut encode = cloud.mscr(&["encode", NAME]);
    expect(0, encode.args(MIRROR).env("AWS_CHECKSUM_ALGORITHM", "sha256"));
    assert!(refusals.load(SeqCst) == 0 && cloud.decode() == data);
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_wrong_secret_and_a_missing_bucket_are_told_once_and_not_as_outages() {
    let mut cloud = Cloud::new("told", 14);
    cloud.encode(0, b"kept", &[]);
    let check = |output: std::process::Output, cause: &str| {
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(text.matches(cause).count() == 1 && text.len() < 700, "{text}");
        assert!(!text.contains("try again"), "{text}");
    };
    let commands: [&[&str]; 6] =
        [&["decode", "-o-"], &["verify"], &["repair"], &["list"], &["delete"], &["encode", NAME]];
    for args in commands {
        let output = expect(3, cloud.mscr(args).env("AWS_SECRET_ACCESS_KEY", "mistaken"));
        check(output, "SignatureDoesNotMatch");
    }
    // Some of the locations, and then too many.
    for (count, codes) in [(3, [0, 1, 3, 1]), (5, [3, 3, 3, 1]), (14, [3; 4])] {
        (0..count).for_each(|i| cloud.urls[i] = format!("s3://absent{i}/shards"));
        for (args, code) in commands.into_iter().zip(codes) {
            check(expect(code, &mut cloud.mscr(args)), "create the bucket");
        }
    }
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn plain_http_needs_no_ca_store() {
    let cloud = Cloud::new("no-ca", 1);
    cloud.encode(0, b"plain", &MIRROR);
    let none = [("SSL_CERT_FILE", "/dev/null"), ("SSL_CERT_DIR", "")];
    assert_eq!(expect(0, cloud.mscr(&["decode", "-o-"]).envs(none)).stdout, b"plain");
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_silent_location_costs_a_run_one_timeout() {
    let mut cloud = Cloud::new("run", 3);
    for name in 0..10 {
        cloud.encode(0, b"one of many", &["-k2", "-m1", &format!("--name={name}")]);
    }
    cloud.timeout = 10;
    let silences = Arc::new(AtomicUsize::new(0));
    let count = silences.clone();
    cloud.proxy.set(move |request| {
        request.contains("-0?").then(|| count.fetch_add(1, SeqCst)).map(|_| Silence)
    });
    let report = json(expect(1, &mut cloud.mscr(&["verify", "--json"])));
    assert_eq!(report["unreachable"].as_array().unwrap().len(), 10);
    // The one that is waited for, and a brief trial in each timeout that the run takes.
    assert!(silences.load(SeqCst) <= 4, "{silences:?}");
}

#[cfg(unix)]
#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn ctrl_c_aborts_the_multipart_uploads() {
    use std::os::unix::process::ExitStatusExt;

    use rustix::process::{Pid, Signal, kill_process};

    let cloud = Cloud::new("interrupt", 3);
    cloud.encode(0, &random(LARGE, 1), &["-k1", "-m2"]);
    cloud.wipe(0).await;
    cloud.wipe(1).await;
    for args in [&["repair"][..], &["encode", NAME, "-k1", "-m2"]] {
        let (requests, (sender, parts)) =
            (Arc::new(Mutex::new(Vec::new())), std::sync::mpsc::channel());
        let seen = requests.clone();
        cloud.proxy.set(move |request| {
            seen.lock().unwrap().push(request.to_owned());
            request.contains("partNumber=").then(|| sender.send(())).map(|_| Silence)
        });
        let child = cloud.mscr(args).stderr(std::process::Stdio::piped()).spawn().unwrap();
        parts.recv().unwrap();
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(Signal::INT.as_raw()));
        assert_eq!(messages(output), "");
        let count =
            |start: &str| requests.lock().unwrap().iter().filter(|r| r.starts_with(start)).count();
        assert!(count("POST ") > 0 && count("POST ") == count("DELETE "), "{requests:?}");
    }
}
