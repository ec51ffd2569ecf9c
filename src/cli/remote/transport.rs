//! What the command adds to the cloud clients' HTTP: retries, and answers that they can digest.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientOptions, RetryConfig};
use tokio::time::{Instant, sleep};

use super::listing;
use super::uplink::Uplink;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// A request is sent again as it is, and its signature holds for 15 minutes.
const LONGEST_PATIENCE: Duration = Duration::from_secs(600);
/// A smaller body is on its way at once.
const LARGE_BODY: usize = 64 << 10;

/// Makes the HTTP clients of one command.
#[derive(Clone, Debug)]
pub struct Connector {
    /// How long a request is retried, from its first failure.
    patience: Duration,
    uplink: Arc<Uplink>,
}

impl Connector {
    pub fn new(timeout: Duration) -> Self {
        let patience = timeout.min(LONGEST_PATIENCE);
        Self { patience, uplink: Arc::new(Uplink::new(patience / 2)) }
    }

    /// What is left to the cloud clients: resuming a broken download, and an error inside a 200.
    /// Their own clock starts with the request, so it would forbid any retry of a slow one.
    pub fn client_retries() -> RetryConfig {
        RetryConfig { max_retries: 5, retry_timeout: Duration::MAX, ..RetryConfig::default() }
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        // The store times each silence. The client's own limit is on a whole request, however large.
        let options = options.clone().with_timeout_disabled();
        let client = ReqwestConnector::default().connect(&options)?;
        Ok(HttpClient::new(Transport { client, shared: self.clone() }))
    }
}

#[derive(Debug)]
struct Transport {
    client: HttpClient,
    shared: Connector,
}

/// A failure that may pass.
enum Setback {
    /// The server asks for patience, with this status and body.
    Busy(String),
    Broken(HttpError),
}

impl From<HttpError> for Setback {
    fn from(error: HttpError) -> Self {
        Self::Broken(error)
    }
}

impl Setback {
    /// An error of a kind that the cloud clients do not retry in turn.
    fn into_error(self, tries: usize) -> HttpError {
        let cause = match self {
            Self::Busy(answer) => answer,
            Self::Broken(error) => {
                let first: &dyn std::error::Error = &error;
                let causes = std::iter::successors(Some(first), |cause| cause.source());
                causes.last().unwrap_or(first).to_string()
            }
        };
        let error = io::Error::other(format!("{cause} (tried {tries} times)"));
        HttpError::new(HttpErrorKind::Unknown, error)
    }
}

impl Transport {
    async fn attempt(&self, request: HttpRequest) -> Result<HttpResponse, Setback> {
        let is_listing = listing::is_listing(&request);
        let is_download = request.method() == "GET" && !is_listing;
        let response = match request.body().content_length() {
            0..LARGE_BODY => self.client.execute(request).await,
            _ => self.shared.uplink.attend(self.client.execute(request)).await,
        }?;
        let status = response.status();
        if status.is_success() && is_download {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = body.bytes().await?;
        if matches!(status.as_u16(), 408 | 429 | 500 | 502..=504) {
            let body = String::from_utf8_lossy(&body[..body.len().min(300)]);
            return Err(Setback::Busy(format!("{status} {body}")));
        }
        let body = if is_listing { listing::without_foreign(&body).into() } else { body.into() };
        Ok(HttpResponse::from_parts(head, body))
    }
}

#[async_trait]
impl HttpService for Transport {
    /// Every request of a store may be repeated: no key is ever written with other content.
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (patience, start) = (self.shared.patience, Instant::now());
        let (mut first_failure, mut tries, mut pause) = (None, 0, FIRST_PAUSE);
        loop {
            let setback = match self.attempt(request.clone()).await {
                Ok(response) => return Ok(response),
                Err(setback) => setback,
            };
            tries += 1;
            let failing = first_failure.get_or_insert_with(Instant::now).elapsed();
            let is_hopeless = match &setback {
                Setback::Busy(_) => failing >= patience,
                Setback::Broken(error) if error.kind() == HttpErrorKind::Timeout => {
                    start.elapsed() >= patience
                }
                // The other shards are a better answer to a server that is down.
                Setback::Broken(_) => failing >= patience / 3,
            };
            if is_hopeless {
                return Err(setback.into_error(tries));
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
