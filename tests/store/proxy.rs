//! A TCP proxy on loopback that counts what passes between the command and the server.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    /// Listings are GETs too.
    pub gets: u64,
    pub other_requests: u64,
    /// All that the server sent, HTTP headers included.
    pub bytes_down: u64,
}

pub struct Proxy {
    pub endpoint: String,
    count: Arc<Mutex<Count>>,
}

impl Proxy {
    pub fn start(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let count = Arc::new(Mutex::new(Count::default()));
        let shared = count.clone();
        thread::spawn(move || {
            for client in listener.incoming() {
                let (client, count) = (client.unwrap(), shared.clone());
                thread::spawn(move || relay(&client, &TcpStream::connect(server).unwrap(), &count));
            }
        });
        Self { endpoint, count }
    }

    /// What has passed since the last call.
    pub fn take(&self) -> Count {
        std::mem::take(&mut self.count.lock().unwrap())
    }
}

fn relay(client: &TcpStream, server: &TcpStream, count: &Mutex<Count>) {
    thread::scope(|scope| {
        scope.spawn(|| {
            let _ = requests(client, server, count);
            let _ = server.shutdown(Shutdown::Write);
        });
        let _ = answers(server, client, count);
        let _ = client.shutdown(Shutdown::Both);
    });
}

fn requests(client: &TcpStream, mut server: &TcpStream, count: &Mutex<Count>) -> io::Result<()> {
    let mut client = BufReader::new(client);
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if client.read_line(&mut head)? == 0 {
                return Ok(());
            }
        }
        match head.starts_with("GET ") {
            true => count.lock().unwrap().gets += 1,
            false => count.lock().unwrap().other_requests += 1,
        }
        server.write_all(head.as_bytes())?;
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        io::copy(&mut client.by_ref().take(length.map_or(0, |n| n.parse().unwrap())), &mut server)?;
    }
}

fn answers(mut server: &TcpStream, mut client: &TcpStream, count: &Mutex<Count>) -> io::Result<()> {
    let mut chunk = vec![0; 1 << 16];
    loop {
        let len = server.read(&mut chunk)?;
        if len == 0 {
            return Ok(());
        }
        count.lock().unwrap().bytes_down += len as u64;
        client.write_all(&chunk[..len])?;
    }
}
