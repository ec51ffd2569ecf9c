//! `mscr ticket`, `send` and `rebuild`, as processes over files, named pipes and sockets.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use mscr::{Code, Family};
use serde_json::{Value, json};

use crate::rig::{Encoded, expect, mscr, names};

/// A folder with `shards`, and a `ticket` for them.
struct Site {
    object: Encoded,
    ticket: Value,
}

impl Site {
    /// Each link carries several times what a pipe holds.
    fn new(lost: &str) -> Self {
        let object = Encoded::new(Code::builder(4, 4).family(Family::Paired), 1024, 4_000_000);
        let mut site = Self { object, ticket: Value::Null };
        site.plan(&format!("shards --lost {lost}"));
        site
    }

    fn plan(&mut self, words: &str) {
        let text = self.run(0, &format!("ticket {words} -o ticket --json"));
        self.ticket = serde_json::from_str(&text).unwrap();
    }

    fn path(&self) -> &Path {
        self.object.folder.path()
    }

    #[track_caller]
    fn run(&self, code: i32, words: &str) -> String {
        expect(code, &mut mscr(self.path(), words))
    }

    fn start(&self, words: &str) -> Child {
        mscr(self.path(), words).stdout(Stdio::piped()).spawn().unwrap()
    }

    fn helpers(&self) -> Vec<usize> {
        serde_json::from_value(self.ticket["helpers"].clone()).unwrap()
    }

    fn send_all(&self) {
        self.helpers().into_iter().for_each(|helper| drop(self.run(0, &send(helper))));
    }

    fn make_pipes(&self) {
        fs::create_dir_all(self.path().join("m")).unwrap();
        let name = |link: &Value| format!("m/0{}-to-0{}.msg", link["from"], link["to"]);
        let names: Vec<_> = self.ticket["links"].as_array().unwrap().iter().map(name).collect();
        let new = names.iter().filter(|name| !self.path().join(name).exists());
        expect(0, Command::new("mkfifo").current_dir(self.path()).args(new));
    }

    fn repair_live(&self, lost: &[usize]) {
        let helpers = self.helpers().into_iter().map(send);
        let parties = helpers.chain(lost.iter().map(|&node| rebuild(node)));
        parties.map(|words| self.start(&words)).collect::<Vec<_>>().into_iter().for_each(succeed);
        self.assert_rebuilt(lost);
    }

    #[track_caller]
    fn assert_rebuilt(&self, lost: &[usize]) {
        for &node in lost {
            let path = self.path().join(format!("new{node}"));
            assert!(fs::read(&path).unwrap() == self.object.shards[node], "shard {node}");
            fs::remove_file(path).unwrap();
        }
        assert_eq!(names(self.path()), ["m", "shards", "ticket"]);
    }
}

fn send(helper: usize) -> String {
    format!("send ticket shards/x.{helper:02}.mscr --dir m --no-sync")
}

fn rebuild(node: usize) -> String {
    format!("rebuild ticket --dir m --shard {node}=new{node} --no-sync --json")
}

fn succeed(child: Child) {
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[track_caller]
fn assert_blames(child: Child, peer: usize) {
    let output = child.wait_with_output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(3), "{error}");
    assert!(
        error.contains(&format!("--without {peer}")) && !error.contains("timed out"),
        "{error}"
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&output.stdout).unwrap(),
        json!({ "failed_peer": peer })
    );
}

#[test]
fn plain_files_serve_one_step_after_another() {
    let site = Site::new("0,2,7");
    site.send_all();
    let error = site.run(3, &rebuild(0));
    assert!(error.contains("no such file") && error.contains("--solve"), "{error}");
    for node in [0, 2, 7] {
        site.run(0, &format!("rebuild ticket --dir m --solve {node}"));
    }
    let files = names(&site.path().join("m"));
    let stored: u64 =
        files.iter().map(|f| site.path().join("m").join(f).metadata().unwrap().len()).sum();
    assert_eq!(site.ticket["traffic_bytes"], stored);
    [0, 2, 7].into_iter().for_each(|node| drop(site.run(0, &rebuild(node))));
    site.assert_rebuilt(&[0, 2, 7]);
}

#[test]
fn a_cut_file_is_named_and_a_new_plan_reuses_the_folder() {
    let mut site = Site::new("0,1");
    site.send_all();
    let cut = File::options().write(true).open(site.path().join("m/03-to-01.msg")).unwrap();
    cut.set_len(100_000).unwrap();
    let centralized = "rebuild ticket --dir m --shard 0=new0 --shard 1=new1";
    let error = site.run(3, centralized);
    assert!(error.contains("shard 3") && error.contains("03-to-01.msg"), "{error}");
    assert_eq!(names(site.path()), ["m", "shards", "ticket"]);

    site.plan("ticket --without 3");
    assert!(site.run(3, centralized).starts_with("error: cannot use the message"));
    site.send_all();
    site.run(0, centralized);
    site.assert_rebuilt(&[0, 1]);
}

#[test]
fn named_pipes_serve_a_live_repair() {
    let site = Site::new("1,4,5");
    site.make_pipes();
    site.repair_live(&[1, 4, 5]);
}

#[test]
fn a_killed_helper_is_named_by_every_new_node_and_a_new_plan_succeeds() {
    let mut site = Site::new("0,1");
    site.make_pipes();
    // The helper cannot get far while another has yet to start.
    let mut victim = site.start(&send(3));
    let nodes = [0, 1].map(|node| site.start(&rebuild(node)));
    while fs::read_dir(format!("/proc/{}/fd", victim.id()))
        .unwrap()
        .flatten()
        .filter(|fd| {
            fs::read_link(fd.path()).is_ok_and(|to| to.extension() == Some("msg".as_ref()))
        })
        .count()
        < 2
    {
        assert!(victim.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    victim.kill().unwrap();
    victim.wait().unwrap();
    // A reader sees the end once it has room for what came before.
    let others: Vec<Child> =
        [2, 4, 5, 6].map(|helper| site.start(&format!("{} --timeout 3", send(helper)))).into();
    nodes.into_iter().for_each(|node| assert_blames(node, 3));
    others
        .into_iter()
        .for_each(|other| assert!(!other.wait_with_output().unwrap().status.success()));
    assert_eq!(names(site.path()), ["m", "shards", "ticket"]);

    site.plan("ticket --without 3");
    site.make_pipes();
    site.repair_live(&[0, 1]);
}

#[test]
fn a_helper_that_cannot_start_hangs_up_on_its_pipes() {
    let site = Site::new("0");
    site.make_pipes();
    let mut node = site.start(&rebuild(0));
    while node.try_wait().unwrap().is_none() {
        let error = site.run(3, "send ticket gone.mscr --to 0=m/03-to-00.msg");
        assert!(error.contains("gone.mscr"), "{error}");
    }
    assert_blames(node, 3);
}

#[test]
fn standard_streams_and_inherited_sockets_carry_everything() {
    let site = Site::new("0");
    let mut coordinator = mscr(site.path(), "ticket - --lost 0 -o -");
    coordinator.stdin(File::open(site.path().join("shards/x.05.mscr")).unwrap());
    assert_eq!(coordinator.output().unwrap().stdout, fs::read(site.path().join("ticket")).unwrap());

    site.send_all();
    fs::remove_file(site.path().join("m/03-to-00.msg")).unwrap();
    for from in ["-", "/dev/fd/0"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut helper = mscr(site.path(), "send - shards/x.03.mscr");
        let mut helper =
            helper.stdin(Stdio::piped()).stdout(OwnedFd::from(socket)).spawn().unwrap();
        helper.stdin.take().unwrap().write_all(&site.object.ticket(&[0]).to_bytes()).unwrap();

        let mut node =
            mscr(site.path(), &format!("rebuild ticket --dir m --from 3={from} --shard 0=-"));
        let node = node.stdin(OwnedFd::from(listener.accept().unwrap().0)).stdout(Stdio::piped());
        let (mut node, mut rebuilt) = (node.spawn().unwrap(), Vec::new());
        node.stdout.take().unwrap().read_to_end(&mut rebuilt).unwrap();
        [helper, node].into_iter().for_each(succeed);
        assert!(rebuilt == site.object.shards[0]);
    }
}

#[test]
fn mistakes_are_explained_and_cost_nothing() {
    let site = Site::new("0,1");
    let shard = "shards/x.03.mscr";
    for (code, words, cause) in [
        (2, "ticket shards".to_owned(), "no shard is missing"),
        (2, format!("ticket {shard}"), "name the lost shards"),
        (3, "ticket shards --lost 0,1,2,3,4".into(), "3"),
        (3, format!("ticket ticket -o {shard}"), "--force"),
        (2, "ticket ticket -o - --json".into(), "standard output"),
        (3, format!("send {shard} ticket"), "not a ticket"),
        (3, "send ticket shards".into(), "not a regular file"),
        (3, "send ticket shards/x.00.mscr".into(), "this is shard 0"),
        (3, format!("send ticket {shard} --to 0={shard}"), "--force"),
        (2, format!("send ticket {shard} --to 0=a --to 1=./a"), "two streams"),
        (2, format!("send ticket {shard} --to 0=- --to 1=-"), "standard output"),
        (2, format!("send ticket {shard} --to a"), "0=PATH"),
        (2, "rebuild ticket".into(), "--shard"),
        (2, "rebuild ticket --shard 0=a".into(), "messages from shard 1 are needed"),
        (2, "rebuild ticket --shard 0=a --shard 1=a".into(), "two shards"),
        (2, "rebuild ticket --shard 3=a".into(), "rebuilds shards [0, 1]"),
    ] {
        let error = site.run(code, &words);
        assert!(error.contains(cause), "{words}: {error}");
    }
    assert_eq!(names(site.path()), ["shards", "ticket"]);
    assert!(fs::read(site.path().join(shard)).unwrap() == site.object.shards[3]);
}
