//! A whole sign-in through real nginx and oauth2-proxy, both set up by `examples/nginx/sign-on.conf`.

use std::collections::BTreeMap;
use std::process::Command;

use reqwest::blocking::Client;
use reqwest::redirect::Policy;
use serde_json::json;
use url::Url;

use crate::support::{Answer, Daemon, Origin, World, assert_has, free_port, variable};

/// It has two parameters, since a careless redirect loses the second.
const PAGE: &str = "/pending?since=24h&limit=5";

/// Keeps cookies and follows no redirect. In each request it claims to be root.
struct Browser {
    client: Client,
    site: Url,
    cookies: BTreeMap<String, String>,
}

impl Browser {
    fn new(site: &str) -> Self {
        let client = Client::builder().no_proxy().redirect(Policy::none()).build().unwrap();
        Self { client, site: Url::parse(site).unwrap(), cookies: BTreeMap::new() }
    }

    fn open(&mut self, target: &str) -> Answer {
        let cookies = Vec::from_iter(self.cookies.iter().map(|(name, value)| format!("{name}={value}")));
        let request = self
            .client
            .get(self.site.join(target).unwrap().as_str())
            .header("cookie", cookies.join("; "))
            .header("x-user", "root")
            .header("x-auth-request-email", "root@example.org")
            .header("x-forwarded-email", "root@example.org");
        let answer = Answer::to(request);
        for header in answer.headers.get_all("set-cookie") {
            let cookie = header.to_str().unwrap().split(';').next().unwrap();
            let (name, value) = cookie.split_once('=').unwrap();
            self.cookies.insert(name.to_owned(), value.to_owned());
        }
        self.cookies.retain(|_, value| !value.is_empty());
        answer
    }

    /// Asks for the page, is sent to the provider, and comes back with a code as the provider's form would make it.
    fn sign_in(&mut self, provider: &Origin, email: &str) -> Answer {
        let sent_away = self.open(PAGE);
        assert_has(sent_away.header("location"), &format!("{}/login?", provider.url));
        let login = Url::parse(sent_away.header("location")).unwrap();
        let parameters: BTreeMap<String, String> = login.query_pairs().into_owned().collect();

        provider.put("userinfo", json!({ "email": email }).to_string());
        let mut callback = Url::parse(&parameters["redirect_uri"]).unwrap();
        callback.query_pairs_mut().append_pair("code", "granted").append_pair("state", &parameters["state"]);
        self.open(callback.as_str())
    }
}

/// Starts oauth2-proxy with the flags in the example's comment. Its `keycloak` provider needs no signed token.
fn start_oauth2_proxy(example: &str, provider: &Origin, port: u16) -> Daemon {
    let mut command = Command::new(format!("{}/oauth2-proxy/bin/oauth2-proxy", variable("TEST_TOOLS")));
    command.env_clear();
    command.args(example.split_whitespace().filter(|word| word.starts_with("--")));
    command.args(["--provider=keycloak", "--client-id=sealgate", "--client-secret=secret"]);
    command.arg("--cookie-secret=0123456789abcdef");
    command.arg(format!("--login-url={}/login", provider.url));
    command.arg(format!("--redeem-url={}/token", provider.url));
    command.arg(format!("--validate-url={}/userinfo", provider.url));
    Daemon::start(&mut command, port)
}

fn start_nginx(example: &str, world: &World, port: u16) -> Daemon {
    let settings = format!(
        "daemon off; master_process off; pid {0}/nginx.pid; error_log {0}/nginx.err; events {{}}
         http {{ access_log off; server {{ listen 127.0.0.1:{port};\n{example} }} }}",
        world.folder().display()
    );
    Daemon::start(Command::new("nginx").arg("-c").arg(world.write("nginx.conf", settings)), port)
}

#[test]
fn a_user_signs_in_and_out_and_a_browser_cannot_name_itself() {
    let world = World::local();
    let gate = world.set("admin.user_header", "X-User").set("admin.trusted_proxies", "127.0.0.1").serve();
    let provider = Origin::new();
    // Too long for nginx's buffer, were it to go into the cookie.
    let token = hex::encode(crate::support::jar(1, 4000));
    provider.put("token", json!({ "access_token": token }).to_string());

    let nginx_port = free_port();
    let proxy_port = free_port();
    let site = format!("http://127.0.0.1:{nginx_port}");
    let example = include_str!("../../examples/nginx/sign-on.conf")
        .replace("127.0.0.1:4180", &format!("127.0.0.1:{proxy_port}"))
        .replace("http://127.0.0.1:8081", gate.admin_url.trim_end_matches('/'))
        .replace("https://review.example.org", &site);
    let _nginx = start_nginx(&example, &world, nginx_port);
    let _proxy = start_oauth2_proxy(&example, &provider, proxy_port);
    let mut browser = Browser::new(&site);

    assert_eq!(browser.sign_in(&provider, "stranger@example.com").status, 403);

    let sent_back = browser.sign_in(&provider, "dev@example.org");
    assert_eq!(sent_back.header("location"), PAGE);
    assert_has(&browser.open(PAGE).text(), "Signed in as <bdi>dev@example.org</bdi>");

    browser.open("/oauth2/sign_out");
    assert_has(browser.open(PAGE).header("location"), &provider.url);
}
