//! A TCP proxy on loopback that counts what passes between the command and the server, and
//! misbehaves on demand. It serves one request on each connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    /// Listings are GETs too.
    pub gets: u64,
    pub other_requests: u64,
    /// All that the server sent, HTTP headers included.
    pub bytes_down: u64,
}

pub enum Mischief {
    /// Answers with this status after this long, without asking the server.
    Refuse(&'static str, Duration),
    /// Answers with this status and body, without asking the server.
    Answer(&'static str, &'static str),
    /// Hangs up once the server has answered.
    LoseReply,
    /// Puts this before the first key of a listing.
    Plant(String),
    /// Takes the request, and never answers.
    Silence,
    /// Takes the body over a link of so many bytes a second, which all requests share.
    Throttle(u32),
    /// Sends white space for this long before the answer, as S3 does while it joins parts.
    KeepAlive(Duration),
}

/// It gets the request's head, which starts like `GET /bucket?list-type=2 HTTP/1.1`.
type Rule = Arc<dyn Fn(&str) -> Option<Mischief> + Send + Sync>;

struct Shared {
    server: SocketAddr,
    count: Mutex<Count>,
    rule: Mutex<Rule>,
    link_is_free: Mutex<Instant>,
}

pub struct Proxy {
    pub endpoint: String,
    shared: Arc<Shared>,
}

impl Proxy {
    pub fn start(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let shared = Arc::new(Shared {
            server,
            count: Mutex::default(),
            rule: Mutex::new(Arc::new(|_| None)),
            link_is_free: Mutex::new(Instant::now()),
        });
        let proxy = Self { endpoint, shared: shared.clone() };
        thread::spawn(move || {
            for client in listener.incoming() {
                let shared = shared.clone();
                thread::spawn(move || shared.serve(&client?));
            }
        });
        proxy
    }

    /// What has passed since the last call.
    pub fn take(&self) -> Count {
        std::mem::take(&mut self.shared.count.lock().unwrap())
    }

    pub fn set(&self, rule: impl Fn(&str) -> Option<Mischief> + Send + Sync + 'static) {
        *self.shared.rule.lock().unwrap() = Arc::new(rule);
    }
}

impl Shared {
    fn serve(&self, mut client: &TcpStream) -> io::Result<()> {
        let (mut reader, mut head) = (BufReader::new(client), String::new());
        while !head.ends_with("\r\n\r\n") {
            if reader.read_line(&mut head)? == 0 {
                return Ok(());
            }
        }
        match head.starts_with("GET ") {
            true => self.count.lock().unwrap().gets += 1,
            false => self.count.lock().unwrap().other_requests += 1,
        }
        let rule = self.rule.lock().unwrap().clone();
        let mischief = rule(&head);
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        for chunk in body.chunks_mut(16 << 10) {
            reader.read_exact(chunk)?;
            if let Some(Mischief::Throttle(rate)) = mischief {
                self.cross_link(Duration::from_secs(chunk.len() as u64) / rate);
            }
        }

        let ask_server = || -> io::Result<Vec<u8>> {
            let (mut server, mut answer) = (TcpStream::connect(self.server)?, Vec::new());
            let head = head.replacen("\r\n", "\r\nconnection: close\r\n", 1);
            server.write_all(&[head.as_bytes(), &body].concat())?;
            server.read_to_end(&mut answer)?;
            self.count.lock().unwrap().bytes_down += answer.len() as u64;
            Ok(answer)
        };
        let body_of = |answer: Vec<u8>| {
            String::from_utf8(answer).unwrap().split_once("\r\n\r\n").unwrap().1.to_owned()
        };
        let mut answer = |status: &str, body: &str| {
            write!(client, "HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}")
        };
        match mischief {
            None | Some(Mischief::Throttle(_)) => client.write_all(&ask_server()?),
            Some(Mischief::Silence) => io::copy(&mut reader, &mut io::sink()).map(drop),
            Some(Mischief::Refuse(status, delay)) => {
                thread::sleep(delay);
                answer(status, &format!("<Error><Code>{}</Code></Error>", &status[4..]))
            }
            Some(Mischief::Answer(status, body)) => answer(status, body),
            Some(Mischief::LoseReply) => ask_server().map(drop),
            Some(Mischief::Plant(keys)) => {
                let listing = body_of(ask_server()?);
                answer(
                    "200 OK",
                    &listing.replacen("</IsTruncated>", &format!("</IsTruncated>{keys}"), 1),
                )
            }
            Some(Mischief::KeepAlive(time)) => {
                let body = body_of(ask_server()?);
                answer("200 OK", "")?;
                for _ in 0..14 {
                    thread::sleep(time / 14);
                    client.write_all(b" ")?;
                }
                client.write_all(body.as_bytes())
            }
        }
    }

    fn cross_link(&self, time: Duration) {
        let mut is_free = self.link_is_free.lock().unwrap();
        let end = Instant::now().max(*is_free) + time;
        *is_free = end;
        drop(is_free);
        thread::sleep(end.saturating_duration_since(Instant::now()));
    }
}
