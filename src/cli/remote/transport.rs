//! What the command adds to the cloud clients' HTTP: retries, and answers that they can digest.

use std::collections::hash_map::{Entry, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientOptions, RetryConfig};
use reqwest::StatusCode;
use tokio::time::{Instant, sleep};

use super::uplink::Uplink;
use super::{checksum, listing};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// A request is sent again as it is, and its signature holds for 15 minutes.
const LONGEST_PATIENCE: Duration = Duration::from_secs(600);
/// A smaller body is on its way at once.
const LARGE_BODY: usize = 64 << 10;
/// An internal error in a download may be a bad block, which the store has to narrow down.
const DOWNLOAD_TRIES: usize = 3;

/// Makes the HTTP clients of one command.
#[derive(Clone, Debug)]
pub struct Connector {
    /// How long a request is retried, from its first failure.
    patience: Duration,
    uplink: Arc<Uplink>,
    /// By their options. Buckets share them, since each loads all the CA certificates.
    clients: Arc<Mutex<HashMap<String, HttpClient>>>,
}

impl Connector {
    pub fn new(timeout: Duration) -> Self {
        let patience = timeout.min(LONGEST_PATIENCE);
        Self { patience, uplink: Arc::new(Uplink::new(patience / 2)), clients: Arc::default() }
    }

    /// The cloud clients retry nothing. Their clock starts with the request, so it would forbid any
    /// retry of a slow one, and they would hide from the store where a download breaks off.
    pub fn client_retries() -> RetryConfig {
        RetryConfig { max_retries: 0, ..RetryConfig::default() }
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        // The store times each silence. The client's own limit is on a whole request, however large.
        let options = options.clone().with_timeout_disabled();
        let connect = |options: &ClientOptions| ReqwestConnector::default().connect(options);
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        let client = match clients.entry(format!("{options:?}")) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(place) => {
                // Plain HTTP needs no CA, and with HTTPS the request says that it knows none.
                let without = |_| connect(&options.clone().with_no_system_certificates(true));
                place.insert(connect(&options).or_else(without)?).clone()
            }
        };
        let needs_md5 = AtomicBool::new(false);
        Ok(HttpClient::new(Transport {
            client,
            patience: self.patience,
            uplink: self.uplink.clone(),
            needs_md5,
        }))
    }
}

/// The way to one bucket.
#[derive(Debug)]
struct Transport {
    client: HttpClient,
    patience: Duration,
    uplink: Arc<Uplink>,
    needs_md5: AtomicBool,
}

/// A failure that may pass.
enum Setback {
    /// The server asks for patience, or has failed, with this reply.
    Busy(Box<HttpResponse>),
    /// The server wants a checksum.
    Unchecked,
    Broken(HttpError),
}

impl From<HttpError> for Setback {
    fn from(error: HttpError) -> Self {
        Self::Broken(error)
    }
}

fn is_download(request: &HttpRequest) -> bool {
    request.method() == "GET" && !listing::is_listing(request)
}

/// Whether the server's certificate was refused, which no retry changes.
fn is_distrust(error: &HttpError) -> bool {
    let first: &dyn std::error::Error = error;
    let mut causes = std::iter::successors(Some(first), |cause| cause.source());
    causes.any(|cause| cause.to_string().starts_with("invalid peer certificate"))
}

impl Transport {
    async fn attempt(&self, mut request: HttpRequest) -> Result<HttpResponse, Setback> {
        if self.needs_md5.load(Ordering::Relaxed) && checksum::is_lacking(&request) {
            checksum::add(&mut request).await;
        }
        let (is_listing, is_download) = (listing::is_listing(&request), is_download(&request));
        let is_unchecked = checksum::is_lacking(&request);
        let is_completion = request.method() == "POST"
            && request.uri().query().is_some_and(|query| query.contains("uploadId="));
        let response = match request.body().content_length() {
            0..LARGE_BODY => self.client.execute(request).await,
            _ => self.uplink.attend(self.client.execute(request)).await,
        }?;
        if response.status().is_success() && is_download {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        let body = body.bytes().await?;
        let text = String::from_utf8_lossy(&body);
        // S3 sends the status before it has joined the parts. A name's `<` is always escaped.
        if is_completion && head.status.is_success() && text.contains("<Error>") {
            head.status = StatusCode::INTERNAL_SERVER_ERROR;
        }
        let is_busy = match head.status.as_u16() {
            400 if is_unchecked && checksum::is_demanded(&text) => return Err(Setback::Unchecked),
            400 => text.contains("<Code>RequestTimeout<"),
            409 => text.contains("<Code>OperationAborted<"),
            status => matches!(status, 408 | 429 | 500..=599) && status != 501,
        };
        let body = match head.status.is_success() {
            true if is_listing => listing::without_foreign(&body).into(),
            true if is_completion => without_alarms(&text).into(),
            _ => body.into(),
        };
        let response = HttpResponse::from_parts(head, body);
        if is_busy { Err(Setback::Busy(Box::new(response))) } else { Ok(response) }
    }
}

/// The same XML without two words that the client takes for errors, even in an object's name.
fn without_alarms(document: &str) -> String {
    document.replace("SlowDown", "&#83;lowDown").replace("InternalError", "&#73;nternalError")
}

#[async_trait]
impl HttpService for Transport {
    /// Every request of a store may be repeated: no key is ever written with other content.
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (patience, start) = (self.patience, Instant::now());
        let (mut first_failure, mut tries, mut pause) = (None, 0, FIRST_PAUSE);
        loop {
            let setback = match self.attempt(request.clone()).await {
                Ok(response) => return Ok(response),
                Err(setback) => setback,
            };
            tries += 1;
            let failing = first_failure.get_or_insert_with(Instant::now).elapsed();
            match setback {
                Setback::Unchecked => self.needs_md5.store(true, Ordering::Relaxed),
                Setback::Busy(reply) => {
                    let may_be_rot = is_download(&request) && reply.status() == 500;
                    if failing >= patience || (may_be_rot && tries >= DOWNLOAD_TRIES) {
                        return Ok(*reply);
                    }
                }
                Setback::Broken(error) => {
                    let is_hopeless = match error.kind() {
                        HttpErrorKind::Timeout => start.elapsed() >= patience,
                        // The other shards are a better answer to a server that is down.
                        _ => failing >= patience / 3 || is_distrust(&error),
                    };
                    if is_hopeless {
                        return Err(error);
                    }
                }
            }
            // A pause must not pass for silence.
            pause = pause.min(LONGEST_PAUSE).min(patience / 4);
            sleep(jittered(pause)).await;
            pause *= 2;
        }
    }
}

/// Between half of `pause` and all of it, so that requests which failed together return apart.
fn jittered(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
    pause.mul_f64(0.5 + random / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_with_the_same_options_share_one_client() {
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let connector = Connector::new(Duration::from_secs(1));
        for bucket in 0..14 {
            connector.connect(&ClientOptions::new().with_allow_http(bucket % 2 == 0)).unwrap();
        }
        assert_eq!(connector.clients.lock().unwrap().len(), 2);
    }
}
