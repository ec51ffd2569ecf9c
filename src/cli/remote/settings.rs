//! A client's settings, from the environment.
//!
//! A URL with `?credentials=backup` takes its keys from variables such as
//! `BACKUP_AWS_ACCESS_KEY_ID`, and never from the plain ones. The same goes for encryption.
//! It shares their other settings, unless it has its own.

use std::env;
use std::str::FromStr;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};

/// Where a URL's keys come from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    /// The plain variables.
    Plain,
    /// The same, or else the cloud's metadata service.
    Ambient,
    /// The variables with this prefix, which ends in `_`.
    Prefixed(String),
}

impl Identity {
    pub fn parse(name: &str) -> Result<Self, String> {
        let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        match name {
            "ambient" => Ok(Self::Ambient),
            _ if is_word && !name.is_empty() => Ok(Self::Prefixed(name.to_uppercase() + "_")),
            _ => Err("write credentials=NAME with letters, digits and _ only; \
                      the keys themselves go in variables that start with NAME_"
                .into()),
        }
    }

    pub fn prefix(&self) -> &str {
        match self {
            Self::Prefixed(prefix) => prefix,
            Self::Plain | Self::Ambient => "",
        }
    }

    /// The plain settings that `is_shared`, and then its own, which override them.
    fn settings<K: FromStr>(&self, service: &str, is_shared: fn(&K) -> bool) -> Vec<(K, String)> {
        let shared = variables("", service).filter(|(key, _)| is_shared(key));
        shared.chain(variables(self.prefix(), service)).collect()
    }

    pub fn s3(&self) -> AmazonS3Builder {
        use AmazonS3ConfigKey::*;
        let Self::Prefixed(prefix) = self else { return AmazonS3Builder::from_env() };
        let is_shared = |key: &AmazonS3ConfigKey| {
            matches!(key, Endpoint | S3Endpoint | Region | DefaultRegion | Client(_))
                || matches!(key, VirtualHostedStyleRequest | UnsignedPayload | Checksum)
                || matches!(key, RequestPayer)
        };
        let mut settings = self.settings("AWS_", is_shared);
        // Each of these yields to another spelling, which must not be a shared one.
        for (weak, strong) in [(Endpoint, S3Endpoint), (DefaultRegion, Region)] {
            let own = |wanted| {
                variables(prefix, "AWS_").find(|(key, _): &(AmazonS3ConfigKey, _)| *key == wanted)
            };
            settings.extend(own(strong).or_else(|| own(weak)).map(|(_, value)| (strong, value)));
        }
        settings
            .into_iter()
            .fold(AmazonS3Builder::new(), |b, (key, value)| b.with_config(key, value))
    }

    pub fn gcs(&self) -> GoogleCloudStorageBuilder {
        use GoogleConfigKey::*;
        let Self::Prefixed(_) = self else { return GoogleCloudStorageBuilder::from_env() };
        let settings =
            self.settings("GOOGLE_", |key| matches!(key, BaseUrl | Client(_))).into_iter();
        settings.fold(GoogleCloudStorageBuilder::new(), |b, (key, value)| b.with_config(key, value))
    }

    pub fn azure(&self) -> MicrosoftAzureBuilder {
        use AzureConfigKey::*;
        let Self::Prefixed(_) = self else { return MicrosoftAzureBuilder::from_env() };
        let is_shared = |key: &AzureConfigKey| {
            matches!(key, AccountName | Endpoint | AuthorityHost | Client(_))
        };
        let settings = self.settings("AZURE_", is_shared).into_iter();
        settings.fold(MicrosoftAzureBuilder::new(), |b, (key, value)| b.with_config(key, value))
    }
}

/// The settings of a service, from the variables that have `prefix` before their usual names.
fn variables<K: FromStr>(prefix: &str, service: &str) -> impl Iterator<Item = (K, String)> {
    env::vars_os().filter_map(move |(name, value)| {
        let name = name.to_str()?.strip_prefix(prefix).filter(|name| name.starts_with(service))?;
        Some((name.to_ascii_lowercase().parse().ok()?, value.into_string().ok()?))
    })
}
