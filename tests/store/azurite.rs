//! The command against Azurite, over TLS with a private CA, and across two vendors.

use std::fs;
use std::process::Command;

use futures_util::TryStreamExt;
use object_store::azure::{
    AzureAccessKey, AzureAuthorizer, AzureCredential, MicrosoftAzure, MicrosoftAzureBuilder,
};
use object_store::client::{HttpConnector, HttpRequest, HttpRequestBody, ReqwestConnector};
use object_store::path::Path;
use object_store::{Certificate, ClientOptions, ObjectStore, ObjectStoreExt};

use crate::cloud::{Cloud, NAME, setting};
use crate::command::{expect, json, messages};
use crate::rig::random;

const ACCOUNT: &str = "dummy";
const KEY: &str = "ZHVtbXk=";

/// A new container, with some locations in it, and any number of MinIO's buckets after those.
struct Azure {
    cloud: Cloud,
    container: String,
    endpoint: String,
    trust: ClientOptions,
}

impl Azure {
    async fn new(test: &str, locations: usize, buckets: usize) -> Self {
        let mut cloud = Cloud::new(test, buckets);
        let container = format!("{test}-{}", std::process::id());
        cloud.urls.splice(0..0, (0..locations).map(|i| format!("az://{container}/d{i}")));
        let endpoint = format!("https://127.0.0.1:{}/{ACCOUNT}", setting("AZURITE_PORT"));
        let ca = Certificate::from_pem(&fs::read(setting("CA")).unwrap()).unwrap();
        let trust =
            ClientOptions::new().with_no_system_certificates(true).with_root_certificate(ca);
        let azure = Self { cloud, container, endpoint, trust };
        azure.put("?restype=container", None).await;
        azure
    }

    /// A request that `object_store` has no call for.
    async fn put(&self, path: &str, tier: Option<&str>) {
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.method_mut() = "PUT".parse().unwrap();
        *request.uri_mut() = format!("{}/{}{path}", self.endpoint, self.container).parse().unwrap();
        request.headers_mut().insert("content-length", 0.into());
        if let Some(tier) = tier {
            request.headers_mut().insert("x-ms-access-tier", tier.parse().unwrap());
        }
        let key = AzureCredential::AccessKey(AzureAccessKey::try_new(KEY).unwrap());
        AzureAuthorizer::new(&key, ACCOUNT).try_authorize(&mut request).unwrap();
        let client = ReqwestConnector::default().connect(&self.trust).unwrap();
        let status = client.execute(request).await.unwrap().status();
        assert!(status.is_success(), "{status}");
    }

    fn client(&self) -> MicrosoftAzure {
        (MicrosoftAzureBuilder::new().with_endpoint(self.endpoint.clone()))
            .with_account(ACCOUNT)
            .with_access_key(KEY)
            .with_container_name(&self.container)
            .with_client_options(self.trust.clone())
            .build()
            .unwrap()
    }

    async fn keys(&self, prefix: &str) -> Vec<Path> {
        let keys = self.client().list(Some(&prefix.into())).map_ok(|meta| meta.location);
        keys.try_collect().await.unwrap()
    }

    fn mscr(&self, args: &[&str]) -> Command {
        let mut command = self.cloud.mscr(args);
        command.envs([
            ("AZURE_STORAGE_ENDPOINT", &*self.endpoint),
            ("AZURE_STORAGE_ACCOUNT_NAME", ACCOUNT),
            ("AZURE_STORAGE_ACCOUNT_KEY", KEY),
            ("SSL_CERT_FILE", &setting("CA")),
        ]);
        command
    }

    fn encode(&self, code: i32, data: &[u8], flags: &[&str]) -> String {
        self.cloud.write(data);
        messages(expect(code, self.mscr(&["encode", NAME, "-k2", "-m1"]).args(flags)))
    }
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn every_operation_works_over_tls() {
    let azure = Azure::new("operations", 3, 0).await;
    // The larger goes in blocks.
    for data in [random(4096, 1), random(11 << 20, 2)] {
        azure.encode(0, &data, &["--force"]);
        for key in azure.keys("d0").await {
            azure.client().delete(&key).await.unwrap();
        }
        assert!(expect(0, &mut azure.mscr(&["decode", "-o-"])).stdout == data);
        let part = expect(0, &mut azure.mscr(&["decode", "-o-", "--range=5-2000"])).stdout;
        assert!(part == data[5..=2000]);
        expect(1, &mut azure.mscr(&["verify"]));
        assert_eq!(json(expect(0, &mut azure.mscr(&["repair", "--json"])))["rebuilt"][0], 0);
        expect(0, &mut azure.mscr(&["verify"]));
        assert_eq!(
            json(expect(0, &mut azure.mscr(&["list", "--json"])))["objects"][0]["name"],
            NAME
        );
    }
    expect(0, &mut azure.mscr(&["delete", "--name", NAME]));
    assert_eq!(azure.keys("").await, []);
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn a_name_with_a_backslash_touches_no_other_object() {
    let azure = Azure::new("backslash", 3, 0).await;
    azure.encode(0, b"mine", &["--name=a/b"]);
    let before = azure.keys("").await;
    assert!(azure.encode(2, b"other", &["--name=a\\b"]).contains("backslash"));
    expect(3, &mut azure.mscr(&["delete", "--name=a\\b"]));
    assert_eq!(azure.keys("").await, before);
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn an_unknown_ca_a_wrong_key_and_archived_blobs_are_told_once() {
    let azure = Azure::new("causes", 3, 0).await;
    azure.encode(0, b"cold", &["--name=x"]);
    let check = |command: &mut Command, cause: &str| {
        let text = messages(expect(3, command));
        assert!(text.matches(cause).count() == 1 && text.len() < 800, "{text}");
        assert!(!text.contains("try again"), "{text}");
    };
    let decode = || azure.mscr(&["decode", "-o-"]);
    check(decode().env_remove("SSL_CERT_FILE"), "SSL_CERT_FILE");
    check(decode().env("SSL_CERT_FILE", "/dev/null"), "SSL_CERT_FILE");
    check(decode().env("AZURE_STORAGE_ACCOUNT_KEY", "b3RoZXI="), "check the keys");
    for (location, is_enough) in [("d0", true), ("d1", false), ("d2", false)] {
        azure.put(&format!("/{}?comp=tier", azure.keys(location).await[0]), Some("Archive")).await;
        match is_enough {
            true => assert_eq!(expect(0, &mut decode()).stdout, b"cold"),
            false => check(&mut decode(), "restore it"),
        }
    }
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn shards_span_two_vendors_and_each_url_has_keys_of_its_own() {
    let (mut azure, data) = (Azure::new("vendors", 1, 2).await, random(100_000, 1));
    azure.cloud.urls[0] += "?credentials=blue";
    azure.cloud.urls[1] += "?credentials=green";
    azure.cloud.write(&data);
    let mscr = |args: &[&str]| {
        let mut command = azure.mscr(args);
        command.envs([
            ("AZURE_STORAGE_ACCOUNT_KEY", "b3RoZXI="),
            ("BLUE_AZURE_STORAGE_ACCOUNT_KEY", KEY),
            ("GREEN_AWS_ACCESS_KEY_ID", "dummykey"),
            ("GREEN_AWS_SECRET_ACCESS_KEY", "dummysecret"),
        ]);
        command
    };
    expect(0, &mut mscr(&["encode", NAME, "-k2", "-m1"]));
    expect(0, &mut mscr(&["verify"]));
    // The plain keys, with their token, serve the last location alone.
    for (variable, refused) in [("AWS_SESSION_TOKEN", 2), ("GREEN_AWS_SECRET_ACCESS_KEY", 1)] {
        let report = json(expect(1, mscr(&["verify", "--json"]).env(variable, "mistaken")));
        let unreachable = report["unreachable"].as_array().unwrap();
        assert!(unreachable.len() == 1 && unreachable[0]["index"] == refused, "{report}");
        assert!(expect(0, mscr(&["decode", "-o-"]).env(variable, "mistaken")).stdout == data);
    }
    let text = messages(expect(2, mscr(&["verify"]).env_remove("GREEN_AWS_ACCESS_KEY_ID")));
    assert!(text.contains("with GREEN_ before"), "{text}");
}
