//! The command against an S3 server that is busy, slow, silent or odd.

use std::net::TcpListener;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Once, OnceLock};
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use object_store::ObjectStore;
use serde_json::json;

use crate::cloud::{Cloud, NAME, is_full};
use crate::command::{expect, json, messages};
use crate::proxy::Mischief::{KeepAlive, Plant, Refuse, Silence, Throttle};
use crate::rig::{contents, random};

const SMALL: [&str; 3] = ["-k2", "-m1", "--force"];
/// The shortest timeout that any test sets, in seconds. The server has to answer within it.
const SHORT: u64 = 6;
const DEFAULT: u64 = 10;
/// Longer than an upload may be silent under the short timeout.
const LONG: u64 = 7 * SHORT;

fn with_timeout(test: &str, buckets: usize, timeout: u64) -> Cloud {
    let mut cloud = Cloud::new(test, buckets);
    cloud.timeout = timeout;
    cloud
}

fn is_listing(request: &str) -> bool {
    request.contains("list-type=2")
}

fn is_upload(request: &str) -> bool {
    request.starts_with("PUT ") && request.contains(".mscr")
}

fn is_download(request: &str) -> bool {
    request.starts_with("GET ") && !is_listing(request)
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn three_seconds_of_slow_down_are_ridden_out() {
    let (cloud, data) = (with_timeout("busy", 3, DEFAULT), random(100_000, 1));
    let starts: Arc<[OnceLock<Instant>; 3]> = Arc::default();
    let seen = starts.clone();
    cloud.proxy.set(move |request| {
        let kind = [is_listing, is_upload, is_download].iter().position(|is| is(request))?;
        let is_busy = seen[kind].get_or_init(Instant::now).elapsed().as_secs() < 3;
        is_busy.then_some(Refuse("503 SlowDown", Duration::ZERO))
    });
    cloud.encode(0, &data, &SMALL);
    assert!(cloud.decode() == data);
    assert!(starts.iter().all(|start| start.get().is_some()));
    // Without a back-off there would be thousands.
    assert!(cloud.proxy.take().gets < 100);
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_late_500_is_retried_even_if_the_retry_outlasts_the_timeout() {
    let cloud = with_timeout("late", 1, 16);
    let (upload, download) = (AtomicBool::new(true), AtomicBool::new(true));
    let is_retry = AtomicBool::new(false);
    cloud.proxy.set(move |request| {
        if is_download(request) && request.contains("00.mscr") && is_retry.swap(false, SeqCst) {
            std::thread::sleep(Duration::from_secs(7));
        }
        let is_first = match request.contains("00.mscr") {
            true if is_upload(request) => upload.swap(false, SeqCst),
            true => download.swap(false, SeqCst) && !is_retry.swap(true, SeqCst),
            false => false,
        };
        is_first.then_some(Refuse("500 InternalError", Duration::from_secs(10)))
    });
    cloud.encode(0, b"late", &SMALL);
    expect(0, &mut cloud.mscr(&["verify"]));
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn an_outage_is_neither_damage_nor_absence_and_shows_its_cause() {
    let mut cloud = Cloud::new("outage", 3);
    cloud.encode(0, b"still there", &SMALL);
    cloud.timeout = SHORT;
    let busy = |is_hit: fn(&str) -> bool| {
        cloud.proxy.set(move |r| is_hit(r).then_some(Refuse("503 SlowDown", Duration::ZERO)));
    };
    busy(|request| is_download(request) && request.contains("01.mscr"));
    let report = json(expect(1, &mut cloud.mscr(&["verify", "--json"])));
    assert_eq!((&report["damaged"], &report["missing"]), (&json!([]), &json!([])));
    assert_eq!(report["unreachable"][0]["index"], 1);
    assert!(report["unreachable"].to_string().contains("SlowDown"), "{report}");

    busy(|request| is_download(request) && !request.contains("02.mscr"));
    for args in [&["verify"][..], &["decode", "--salvage", "-o-"]] {
        let message = messages(expect(3, &mut cloud.mscr(args)));
        assert!(message.contains(" reach") && !message.contains("lost"), "{message}");
    }

    for is_hit in [is_listing, is_download] {
        busy(is_hit);
        let message = messages(expect(3, &mut cloud.mscr(&["decode", "-o-"])));
        assert!(message.contains("SlowDown") && !message.contains("no shards"), "{message}");
    }
}

/// Each upload takes longer than the six timeouts for which it may be silent.
#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_slow_upload_is_not_a_silent_one() {
    let mut cloud = with_timeout("slow", 2, SHORT);
    cloud.proxy.set(|_| Some(Throttle(200_000)));
    cloud.encode(0, &random(100_000 * LONG as usize, 1), &["-k1", "-m1"]);
    if is_full() {
        cloud.timeout = DEFAULT;
        cloud.proxy.set(|_| Some(Throttle(1_000_000)));
        cloud.encode(0, &random(50_000_000, 2), &["--force"]);
    }
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn keep_alives_are_signs_of_life() {
    let (seconds, timeout) = if is_full() { (70, DEFAULT) } else { (LONG, SHORT) };
    let (cloud, data) = (with_timeout("alive", 2, timeout), random(6 << 20, 1));
    cloud.proxy.set(move |request| {
        let is_completion = request.starts_with("POST ") && request.contains("uploadId=");
        is_completion.then_some(KeepAlive(Duration::from_secs(seconds)))
    });
    cloud.encode(0, &data, &["-k1", "-m1"]);
    assert!(cloud.decode() == data);
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn silence_ends_an_upload_and_does_not_hold_up_a_read() {
    let (mut cloud, data) = (with_timeout("silent", 4, SHORT), random(300_000, 1));
    cloud.proxy.set(|r| (is_upload(r) && r.contains("03.mscr")).then_some(Silence));
    let message = cloud.encode(1, &data, &["-k2", "-m2"]);
    assert!(message.contains("no answer in 36s"), "{message}");

    cloud.timeout = 0;
    cloud.proxy.set(|_| None);
    expect(0, &mut cloud.mscr(&["repair"]));
    cloud.proxy.set(|request| request.contains("-0?").then_some(Silence));
    for output in ["-", "/dev/stdout"] {
        let output = expect(0, &mut cloud.mscr(&["decode", "-o", output]));
        assert!(output.stdout == data);
        let message = messages(output);
        assert!(message.contains("unreachable") && !message.contains("repair"), "{message}");
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs the servers of .ci/stores"]
fn the_time_that_the_command_was_stopped_is_not_held_against_the_server() {
    use rustix::process::{Pid, Signal, kill_process};
    let mut cloud = Cloud::new("stopped", 3);
    cloud.encode(0, b"patient", &SMALL);
    cloud.timeout = SHORT;
    let command: Arc<OnceLock<Pid>> = Arc::default();
    let (pid, pause) = (command.clone(), Once::new());
    cloud.proxy.set(move |request| {
        if is_download(request) {
            pause.call_once(|| {
                for (signal, seconds) in [(Signal::STOP, 4 * SHORT), (Signal::CONT, 1)] {
                    kill_process(*pid.wait(), signal).unwrap();
                    std::thread::sleep(Duration::from_secs(seconds));
                }
            });
        }
        None
    });
    let mut child = cloud.mscr(&["verify"]).stdout(Stdio::null()).spawn().unwrap();
    command.set(Pid::from_child(&child)).unwrap();
    assert!(child.wait().unwrap().success());
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn deletes_need_no_bulk_call_and_are_reported_when_they_fail() {
    let cloud = Cloud::new("deletes", 3);
    let keys = async || contents(&cloud.buckets[0]).await.len();
    let refuse = |what: &'static str| {
        cloud.proxy.set(move |r| r.contains(what).then_some(Refuse("403 Denied", Duration::ZERO)));
    };
    cloud.encode(0, b"old", &SMALL);
    refuse("DELETE ");
    let message = cloud.encode(1, b"new", &SMALL);
    assert!(message.contains("could not be deleted") && message.contains("403"), "{message}");
    expect(1, &mut cloud.mscr(&["repair"]));
    assert_eq!(keys().await, 4);

    refuse("?delete");
    expect(0, &mut cloud.mscr(&["repair"]));
    assert_eq!(keys().await, 2);
    expect(0, &mut cloud.mscr(&["delete", "--name", NAME]));
    assert_eq!(keys().await, 0);
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn foreign_keys_do_not_hide_an_only_bucket() {
    let mut cloud = Cloud::new("foreign", 1);
    cloud.encode(0, b"mine", &[&SMALL[..], &["--name=x"]].concat());
    // S3 stores such keys, and MinIO does not.
    let keys = ["x/Icon&#13;", "x//y", "x/a//b", "Icon&#13;", "/z"].map(|key| {
        let rest = "<LastModified>2031-01-01T00:00:00Z</LastModified><Size>0</Size>";
        format!("<Contents><Key>shards/{key}</Key>{rest}</Contents>")
    });
    cloud.proxy.set(move |request| is_listing(request).then(|| Plant(keys.concat())));
    assert_eq!(json(expect(0, &mut cloud.mscr(&["list", "--json"])))["objects"][0]["name"], "x");
    assert_eq!(cloud.decode(), b"mine");
    cloud.encode(0, b"again", &[&SMALL[..], &["--name=x"]].concat());
    cloud.urls[0] += "/x";
    expect(0, &mut cloud.mscr(&["verify"]));
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn dead_servers_and_missing_buckets_are_erasures() {
    let mut cloud = with_timeout("faults", 14, 15);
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
        json!([0, 1, 2])
    );
    expect(0, &mut cloud.mscr(&["repair"]));
    expect(0, &mut cloud.mscr(&["verify"]));
    for bucket in &cloud.buckets {
        assert_eq!(bucket.list(None).try_collect::<Vec<_>>().await.unwrap().len(), 2);
    }
    let (part, count) = cloud.decode_range(1_000_000, 10_000);
    assert!(part == new[1_000_000..1_010_000] && count.bytes_down < 200_000);
}
