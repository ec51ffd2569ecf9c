//! Whether a client has been told who it is.
//!
//! Without that it asks the cloud's metadata service, which on any other machine ends in a puzzling
//! timeout. The builders are asked rather than the environment, since they know every spelling.

use std::env;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};

use super::settings::Identity;

/// `ways` are the sets of settings of which any one is enough.
fn require<K>(
    ways: &[&[K]],
    setting: impl Fn(&K) -> Option<String>,
    who: &Identity,
    advice: &str,
) -> Result<(), String> {
    // A switch always has a value.
    let is_off = |value: &str| ["", "0", "false", "off", "no", "n", "auto"].contains(&value);
    let is_set = |key: &K| setting(key).is_some_and(|value| !is_off(&value.to_lowercase()));
    if *who == Identity::Ambient || ways.iter().any(|way| way.iter().all(is_set)) {
        return Ok(());
    }
    Err(match who {
        Identity::Prefixed(prefix) => {
            format!("found no keys; {advice}, with {prefix} before the name of each variable")
        }
        _ => format!(
            "found no keys; {advice}, or add ?credentials=ambient to use this machine's identity"
        ),
    })
}

pub fn s3(builder: &AmazonS3Builder, who: &Identity) -> Result<(), String> {
    s3_keys(builder, who, *who == Identity::Plain && env::var_os("AWS_PROFILE").is_some())
}

fn s3_keys(builder: &AmazonS3Builder, who: &Identity, has_profile: bool) -> Result<(), String> {
    use AmazonS3ConfigKey::*;
    let ways: [&[AmazonS3ConfigKey]; 5] = [
        &[AccessKeyId],
        &[SkipSignature],
        &[WebIdentityTokenFile, RoleArn],
        &[ContainerCredentialsRelativeUri],
        &[ContainerCredentialsFullUri, ContainerAuthorizationTokenFile],
    ];
    let advice = match has_profile {
        true => {
            "AWS_PROFILE is not read, so first run \
             `eval \"$(aws configure export-credentials --format env)\"`"
        }
        false => "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    };
    require(&ways, |key| builder.get_config_value(key), who, advice)
}

pub fn gcs(builder: &GoogleCloudStorageBuilder, who: &Identity) -> Result<(), String> {
    use GoogleConfigKey::*;
    let ways: [&[GoogleConfigKey]; 5] = [
        &[ServiceAccount],
        &[ServiceAccountKey],
        &[ApplicationCredentials],
        &[BearerToken],
        &[SkipSignature],
    ];
    let login = env::home_dir()
        .map(|home| home.join(".config/gcloud/application_default_credentials.json"))
        .filter(|file| *who == Identity::Plain && file.exists());
    let setting = |key: &GoogleConfigKey| match (key, &login) {
        (ApplicationCredentials, Some(file)) => Some(file.display().to_string()),
        _ => builder.get_config_value(key),
    };
    require(&ways, setting, who, "set GOOGLE_SERVICE_ACCOUNT or GOOGLE_APPLICATION_CREDENTIALS")
}

pub fn azure(builder: &MicrosoftAzureBuilder, who: &Identity) -> Result<(), String> {
    use AzureConfigKey::*;
    let ways: [&[AzureConfigKey]; 10] = [
        &[AccessKey],
        &[SasKey],
        &[Token],
        &[ClientId, AuthorityId, ClientSecret],
        &[ClientId, AuthorityId, FederatedTokenFile],
        &[FabricTokenServiceUrl, FabricWorkloadHost, FabricSessionToken, FabricClusterIdentifier],
        &[UseAzureCli],
        &[UseEmulator],
        &[CredentialType],
        &[SkipSignature],
    ];
    let advice = "set AZURE_STORAGE_ACCOUNT_KEY, AZURE_STORAGE_SAS_TOKEN or a service principal";
    require(&ways, |key| builder.get_config_value(key), who, advice)
}

/// No client is built here, so nothing can ask for credentials.
#[cfg(test)]
mod tests {
    use super::*;

    /// Applies variables as `from_env` does. One that is a bare name is set to 1.
    macro_rules! accepts {
        ($check:ident, $builder:ty, $variables:expr) => {{
            let builder = $variables.split_whitespace().fold(<$builder>::new(), |builder, word| {
                let (name, value) = word.split_once('=').unwrap_or((word, "1"));
                builder.with_config(name.to_lowercase().parse().unwrap(), value)
            });
            $check(&builder, &Identity::Plain).is_ok()
        }};
    }

    #[test]
    fn the_user_of_a_profile_is_told_how_to_export_it() {
        let advice = |has_profile| {
            s3_keys(&AmazonS3Builder::new(), &Identity::Plain, has_profile).unwrap_err()
        };
        assert!(advice(true).contains("aws configure export-credentials"));
        assert!(advice(false).contains("set AWS_ACCESS_KEY_ID"));
    }

    #[test]
    fn every_kind_of_credentials_is_accepted_and_half_of_one_is_not() {
        for (variables, expected) in [
            ("AWS_ACCESS_KEY_ID", true),
            ("AWS_SKIP_SIGNATURE=True", true),
            ("AWS_WEB_IDENTITY_TOKEN_FILE AWS_ROLE_ARN", true),
            ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", true),
            ("AWS_SKIP_SIGNATURE=False", false),
            ("AWS_ROLE_ARN AWS_REGION", false),
        ] {
            assert_eq!(accepts!(s3, AmazonS3Builder, variables), expected, "{variables}");
        }
        for (variables, expected) in [
            ("AZURE_STORAGE_ACCOUNT_KEY", true),
            ("AZURE_STORAGE_ACCESS_KEY", true),
            ("AZURE_STORAGE_SAS_KEY", true),
            ("AZURE_STORAGE_TOKEN", true),
            ("AZURE_CLIENT_ID AZURE_TENANT_ID AZURE_CLIENT_SECRET", true),
            ("AZURE_CLIENT_ID AZURE_TENANT_ID AZURE_FEDERATED_TOKEN_FILE", true),
            ("AZURE_SKIP_SIGNATURE", true),
            ("AZURE_CLIENT_ID AZURE_CLIENT_SECRET", false),
            ("AZURE_STORAGE_ACCOUNT_NAME AZURE_CREDENTIAL_TYPE=auto", false),
        ] {
            assert_eq!(accepts!(azure, MicrosoftAzureBuilder, variables), expected, "{variables}");
        }
        for variables in
            ["GOOGLE_SERVICE_ACCOUNT_PATH", "GOOGLE_BEARER_TOKEN", "GOOGLE_SKIP_SIGNATURE"]
        {
            assert!(accepts!(gcs, GoogleCloudStorageBuilder, variables), "{variables}");
        }
    }
}
