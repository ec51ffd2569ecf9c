//! From a URL and the environment to a client.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use mscr::store::Location;
use object_store::ObjectStore;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, Checksum};
use object_store::azure::AzureConfigKey;
use object_store::path::Path as Key;
use url::Url;

use super::credentials;
use super::settings::Identity;
use super::transport::Connector;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Service {
    S3,
    Gcs,
    Azure,
    Local,
}

/// All that a URL says, apart from the prefix. URLs that agree in it share a client.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Bucket {
    service: Service,
    /// The scheme and the bucket, as a URL.
    root: String,
    endpoint: Option<String>,
    region: Option<String>,
    identity: Identity,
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
        let mut bucket =
            Self { service, root, endpoint: None, region: None, identity: Identity::Plain };
        for (key, value) in url.query_pairs() {
            match (service, &*key, &*value) {
                (Service::S3, "endpoint", _) => bucket.endpoint = Some(value.into()),
                (Service::S3, "region", _) => bucket.region = Some(value.into()),
                (_, "credentials", name) => bucket.identity = Identity::parse(name)?,
                _ => {
                    let known = "credentials=NAME, and for S3 endpoint=URL and region=NAME";
                    return Err(format!("cannot use the option {key:?}; there are {known}"));
                }
            }
        }
        Ok(bucket)
    }

    /// `None` for local folders, which need no client.
    fn connect(&self, http: Connector) -> Result<Option<Arc<dyn ObjectStore>>, String> {
        let who = &self.identity;
        let retries = Connector::client_retries();
        let backend = match self.service {
            Service::S3 => {
                let builder = self.s3(who.s3())?;
                credentials::s3(&builder, who)?;
                builder.with_http_connector(http).with_retry(retries).build().map(share)
            }
            Service::Gcs => {
                let builder = who.gcs().with_url(&self.root);
                credentials::gcs(&builder, who)?;
                builder.with_http_connector(http).with_retry(retries).build().map(share)
            }
            Service::Azure => {
                let builder = who.azure().with_url(&self.root);
                credentials::azure(&builder, who)?;
                let keys = [AzureConfigKey::AccountName, AzureConfigKey::Token];
                check_headers(&keys, |key| builder.get_config_value(key))?;
                builder.with_http_connector(http).with_retry(retries).build().map(share)
            }
            Service::Local => return Ok(None),
        };
        backend.map(Some).map_err(|error| error.to_string())
    }

    fn s3(&self, builder: AmazonS3Builder) -> Result<AmazonS3Builder, String> {
        // Some providers lack the bulk call, and keys are deleted one by one anyway.
        let mut builder = builder.with_url(&self.root).with_disable_bulk_delete(true);
        if let Some(region) = &self.region {
            builder = builder.with_region(region);
        }
        if let Some(endpoint) = &self.endpoint {
            builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
        }
        if !builder.get_config_value(&AmazonS3ConfigKey::Region).is_none_or(|name| is_plain(&name))
        {
            return Err("write the region with letters, digits and . _ - only".into());
        }
        let keys = [AmazonS3ConfigKey::AccessKeyId, AmazonS3ConfigKey::Token];
        check_headers(&keys, |key| builder.get_config_value(key))?;
        let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint]
            .iter()
            .find_map(|key| builder.get_config_value(key));
        // A bucket with Object Lock demands a checksum, and this one is computed for the signature.
        if endpoint.as_deref().is_none_or(is_amazon)
            && builder.get_config_value(&AmazonS3ConfigKey::Checksum).is_none()
        {
            builder = builder.with_checksum_algorithm(Checksum::SHA256);
        }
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
            None => match self.identity.prefix().strip_suffix('_') {
                Some(name) => format!("{}@{}", self.root, name.to_lowercase()),
                None => self.root.clone(),
            },
        }
    }
}

/// The clients panic on what they cannot put in a header, such as a stray line end.
fn check_headers<K: AsRef<str>>(
    keys: &[K],
    setting: impl Fn(&K) -> Option<String>,
) -> Result<(), String> {
    let is_unfit = |key: &&K| setting(key).is_some_and(|value| value.contains(char::is_control));
    keys.iter().find(is_unfit).map_or(Ok(()), |key| {
        let variable = key.as_ref().to_uppercase();
        Err(format!("remove the line end or control character from {variable}"))
    })
}

fn is_amazon(endpoint: &str) -> bool {
    let is_amazon =
        |host: &str| host.ends_with(".amazonaws.com") || host.ends_with(".amazonaws.com.cn");
    Url::parse(endpoint).is_ok_and(|url| url.host_str().is_some_and(is_amazon))
}

fn is_plain(name: &str) -> bool {
    name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

fn share(backend: impl ObjectStore) -> Arc<dyn ObjectStore> {
    Arc::new(backend)
}

/// The clients of one command.
pub struct Clients {
    http: Connector,
    made: HashMap<Bucket, Option<Arc<dyn ObjectStore>>>,
}

impl Clients {
    pub fn new(timeout: Duration) -> Self {
        Self { http: Connector::new(timeout), made: HashMap::new() }
    }

    /// Makes no request.
    pub fn open(&mut self, url: &str) -> Result<Location, String> {
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        let bucket = Bucket::parse(&url)?;
        let prefix = Key::from_url_path(url.path())
            .map_err(|_| "write a path without control characters or empty parts".to_owned())?;
        if !self.made.contains_key(&bucket) {
            self.made.insert(bucket.clone(), bucket.connect(self.http.clone())?);
        }
        match &self.made[&bucket] {
            Some(backend) => Ok(Location::new(backend.clone(), prefix).label(bucket.label())),
            None => {
                let path = url.to_file_path().map_err(|()| "write file:///FOLDER".to_owned())?;
                Location::folder(path).map_err(|error| error.to_string())
            }
        }
    }
}

/// No client is built here, so nothing can make a request.
#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_amazon_is_sent_a_checksum_unasked() {
        let checksum = |options: &str, builder: AmazonS3Builder| {
            let bucket = Bucket::parse(&format!("s3://b/p{options}").parse().unwrap()).unwrap();
            bucket.s3(builder).unwrap().get_config_value(&AmazonS3ConfigKey::Checksum)
        };
        let plain = AmazonS3Builder::new;
        assert_eq!(checksum("", plain()).unwrap(), "sha256");
        assert_eq!(checksum("?endpoint=https://s3.amazonaws.com", plain()).unwrap(), "sha256");
        assert_eq!(checksum("?endpoint=http://127.0.0.1:1", plain()), None);
        let chosen = plain().with_checksum_algorithm(Checksum::CRC64NVME);
        assert_eq!(checksum("", chosen).unwrap(), "crc64nvme");
    }
}
