//! HTTP clients for the tests, and the answers that they get.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use hyper::HeaderMap;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::Value;

pub struct Answer {
    pub status: u16,
    pub phrase: String,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

/// A client that trusts only the given root.
pub fn client(root: Option<&str>) -> Client {
    let roots = root.map(|pem| reqwest::Certificate::from_pem(pem.as_bytes()).unwrap());
    Client::builder().no_proxy().tls_certs_only(roots).timeout(Duration::from_secs(120)).build().unwrap()
}

/// Sends the target exactly as it is spelled, which an HTTP library would not.
pub fn raw_request(address: &str, method: &str, target: &str, headers: &str) -> Answer {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{method} {target} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n{headers}\r\n").unwrap();
    let mut bytes = Vec::new();
    // The gate may close on a request that it refuses without reading all of it.
    let _ = stream.read_to_end(&mut bytes);
    let end = bytes.windows(4).position(|four| four == b"\r\n\r\n").expect("an answer");
    let head = String::from_utf8(bytes[..end].to_vec()).unwrap();
    let mut lines = head.lines();
    let (status, phrase) = lines.next().unwrap()[9..].split_at(3);
    let fields = lines.map(|line| line.split_once(": ").unwrap());
    let headers = fields.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
    Answer { status: status.parse().unwrap(), phrase: phrase.trim().into(), headers, body: bytes[end + 4..].to_vec() }
}

impl Answer {
    pub fn to(request: RequestBuilder) -> Self {
        Self::try_to(request).unwrap()
    }

    pub fn try_to(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send()?;
        let phrase = response.extensions().get::<hyper::ext::ReasonPhrase>().map(|phrase| phrase.as_bytes().to_vec());
        Ok(Self {
            status: response.status().as_u16(),
            phrase: String::from_utf8(phrase.unwrap_or_default()).unwrap(),
            headers: response.headers().clone(),
            body: response.bytes()?.into(),
        })
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error}: {} {}", self.status, self.text()))
    }

    /// `200`, or `403 bad-signature`.
    pub fn outcome(&self) -> String {
        match self.status {
            403 if self.body.starts_with(b"{") => {
                format!("403 {}", self.json()["report"]["reason"].as_str().unwrap_or("-"))
            }
            status => status.to_string(),
        }
    }
}
