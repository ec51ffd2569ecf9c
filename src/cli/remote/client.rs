//! From a URL and the environment to a client.

use std::collections::HashMap;
use std::env;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use url::Url;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Service {
    S3,
    Gcs,
    Azure,
    Local,
}

impl Service {
    /// Variables of which any one keeps the client from asking the machine for credentials.
    fn key_variables(self) -> &'static [&'static str] {
        match self {
            Self::S3 => &["AWS_ACCESS_KEY_ID"],
            Self::Gcs => &[
                "GOOGLE_SERVICE_ACCOUNT",
                "GOOGLE_SERVICE_ACCOUNT_KEY",
                "GOOGLE_APPLICATION_CREDENTIALS",
            ],
            Self::Azure => {
                &["AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_TOKEN"]
            }
            Self::Local => &[],
        }
    }
}

/// All that a URL says, apart from the prefix. URLs that agree in it share a client.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Bucket {
    service: Service,
    /// The scheme and the bucket, as a URL.
    root: String,
    endpoint: Option<String>,
    region: Option<String>,
    is_ambient: bool,
}

impl Bucket {
    fn parse(url: &Url) -> Result<Self, String> {
        let service = match (url.scheme(), url.host_str()) {
            ("s3", Some(_)) => Service::S3,
            ("gs", Some(_)) => Service::Gcs,
            ("az", Some(_)) => Service::Azure,
            ("file", None) => Service::Local,
            _ => {
                let forms = "s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, az://CONTAINER/PREFIX";
                return Err(format!("write {forms} or file:///FOLDER"));
            }
        };
        if !url.username().is_empty() || url.password().is_some() || url.port().is_some() {
            return Err("give keys in the environment, and a server as ?endpoint=URL".into());
        }
        if url.fragment().is_some() {
            return Err("write a # in a name as %23".into());
        }
        if !url.host_str().is_none_or(is_plain) {
            return Err("write a bucket's name with letters, digits and . _ - only".into());
        }
        let root = format!("{}://{}", url.scheme(), url.host_str().unwrap_or_default());
        let mut bucket = Self { service, root, endpoint: None, region: None, is_ambient: false };
        for (key, value) in url.query_pairs() {
            match (service, &*key, &*value) {
                (Service::S3, "endpoint", _) => bucket.endpoint = Some(value.into()),
                (Service::S3, "region", _) => bucket.region = Some(value.into()),
                (_, "credentials", "ambient") => bucket.is_ambient = true,
                _ => {
                    let known = "credentials=ambient, and for S3 endpoint=URL and region=NAME";
                    return Err(format!("cannot use the option {key:?}; there are {known}"));
                }
            }
        }
        Ok(bucket)
    }

    /// Without keys a client asks the cloud's metadata service, which on any other machine ends
    /// in a puzzling timeout. So that has to be asked for.
    fn check_keys(&self, is_set: impl Fn(&str) -> bool) -> Result<(), String> {
        let variables = self.service.key_variables();
        if self.is_ambient || variables.is_empty() || variables.iter().any(|name| is_set(name)) {
            return Ok(());
        }
        Err(format!(
            "found no keys; set {}, or add ?credentials=ambient to use this machine's identity",
            variables.join(" or ")
        ))
    }

    fn connect(&self) -> Result<Arc<dyn ObjectStore>, String> {
        self.check_keys(|name| env::var(name).is_ok())?;
        // The other shards are a better answer to a failing server than minutes of retries.
        let retry = RetryConfig {
            max_retries: 3,
            retry_timeout: Duration::from_secs(5),
            ..Default::default()
        };
        let backend = match self.service {
            Service::S3 => self.s3()?.with_retry(retry).build().map(share),
            Service::Gcs => (GoogleCloudStorageBuilder::from_env().with_url(&self.root))
                .with_config(GoogleConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT)
                .with_retry(retry)
                .build()
                .map(share),
            Service::Azure => (MicrosoftAzureBuilder::from_env().with_url(&self.root))
                .with_config(AzureConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT)
                .with_retry(retry)
                .build()
                .map(share),
            Service::Local => Ok(share(LocalFileSystem::new().with_fsync(true))),
        };
        backend.map_err(|error| error.to_string())
    }

    fn s3(&self) -> Result<AmazonS3Builder, String> {
        let mut builder = (AmazonS3Builder::from_env().with_url(&self.root))
            .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT);
        if let Some(region) = &self.region {
            builder = builder.with_region(region);
        }
        if let Some(endpoint) = &self.endpoint {
            builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
        }
        // The client panics on what it cannot put in a URL or a header, such as a stray line end.
        if !builder.get_config_value(&AmazonS3ConfigKey::Region).is_none_or(|name| is_plain(&name))
        {
            return Err("write the region with letters, digits and . _ - only".into());
        }
        for key in [AmazonS3ConfigKey::AccessKeyId, AmazonS3ConfigKey::Token] {
            if builder.get_config_value(&key).is_some_and(|value| value.contains(char::is_control))
            {
                let variable = key.as_ref().to_uppercase();
                return Err(format!("remove the line end or control character from {variable}"));
            }
        }
        let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint]
            .iter()
            .find_map(|key| builder.get_config_value(key));
        let Some(endpoint) = endpoint else { return Ok(builder) };
        match Url::parse(&endpoint) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(builder
                .with_config(AmazonS3ConfigKey::S3Endpoint, url.as_str().trim_end_matches('/'))
                .with_allow_http(url.scheme() == "http")),
            _ => Err(format!("write the endpoint {endpoint:?} as https://HOST:PORT or http://…")),
        }
    }

    /// Buckets of one name on several servers have to be told apart in messages.
    fn label(&self) -> String {
        let server = self.endpoint.as_deref().and_then(|endpoint| Url::parse(endpoint).ok());
        match server {
            Some(url) => {
                let server = &url[url::Position::BeforeHost..url::Position::AfterPort];
                format!("{}@{server}", self.root)
            }
            None => self.root.clone(),
        }
    }
}

/// The store times each silence. The client's own limit is on a whole request, however large.
const NO_TIMEOUT: &str = "1day";

fn is_plain(name: &str) -> bool {
    name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

fn share(backend: impl ObjectStore) -> Arc<dyn ObjectStore> {
    Arc::new(backend)
}

/// What a URL stands for.
pub struct Place {
    pub backend: Arc<dyn ObjectStore>,
    pub prefix: Key,
    pub label: String,
}

/// The clients made so far.
#[derive(Default)]
pub struct Clients(HashMap<Bucket, Arc<dyn ObjectStore>>);

impl Clients {
    /// Makes no request.
    pub fn open(&mut self, url: &str) -> Result<Place, String> {
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        let bucket = Bucket::parse(&url)?;
        let prefix = Key::from_url_path(url.path())
            .map_err(|_| "write a path without control characters or empty parts".to_owned())?;
        let label = bucket.label();
        let backend = match self.0.get(&bucket) {
            Some(backend) => backend.clone(),
            None => bucket.connect()?,
        };
        self.0.insert(bucket, backend.clone());
        Ok(Place { backend, prefix, label })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No client is made here, so nothing can ask for credentials.
    #[test]
    fn keys_are_required_unless_the_url_opts_out() {
        let bucket = |url: &str| Bucket::parse(&Url::parse(url).unwrap()).unwrap();
        for (url, variable) in [
            ("s3://b/p", "AWS_ACCESS_KEY_ID"),
            ("gs://b/p", "GOOGLE_SERVICE_ACCOUNT"),
            ("az://b/p", "AZURE_STORAGE_ACCOUNT_KEY"),
        ] {
            assert!(bucket(url).check_keys(|_| false).unwrap_err().contains(variable));
            assert_eq!(bucket(url).check_keys(|name| name == variable), Ok(()));
            assert_eq!(bucket(&format!("{url}?credentials=ambient")).check_keys(|_| false), Ok(()));
        }
        assert_eq!(bucket("file:///p").check_keys(|_| false), Ok(()));
    }
}
