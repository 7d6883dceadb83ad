//! Key, cluster and network files.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tetrad_bytecode::Network;

use super::*;

#[test]
fn a_key_file_is_private_never_overwritten_and_never_quoted() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("p0.key");
    let made = Identity::create("p0", &path).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(Identity::create("p0", &path).unwrap_err().to_string().contains("exists already"));
    assert_eq!(Identity::load(&path).unwrap().fingerprint(), made.fingerprint());

    let text = fs::read_to_string(&path).unwrap();
    let secret = text.lines().skip_while(|line| !line.contains("BEGIN PRIVATE")).nth(1).unwrap();
    assert!(!Cluster::load(&path).unwrap_err().to_string().contains(secret));
    let refusal = |text: &str, mode| {
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, PermissionsExt::from_mode(mode)).unwrap();
        Identity::load(&path).unwrap_err().to_string()
    };
    assert!(refusal(&text, 0o644).contains("chmod 600"));
    assert!(refusal(&text.replace("version = 1", "version = 2"), 0o600).contains("version 2"));
    let cut = refusal(&text[..text.len() - 10], 0o600);
    assert!(cut.contains("damaged") && !cut.contains(secret), "{cut}");
}

#[test]
fn a_faulty_cluster_file_is_refused_with_the_cause() {
    let pin = |digit: u8| format!("sha256:{}", digit.to_string().repeat(64));
    let entry = |i| format!("[p{i}]\naddress = \"h{i}:7000\"\ncertificate = \"{}\"\n", pin(i));
    let good = format!("\u{feff}version = 1\r\n{}", (0..4).map(entry).collect::<String>());
    assert_eq!(good.parse::<Cluster>().unwrap().address(P2).to_string(), "h2:7000");
    for (old, new, cause) in [
        ("version = 1", "", "first line must be `version = 1`"),
        ("version = 1", "version = 2\nnew = 1", "version 2"),
        (&entry(3), "", "missing field `p3`"),
        ("h1:7000", "h1", "line 6: expected HOST:PORT"),
        ("h1:7000", "::1:7000", "[2001:db8::1]:7000"),
        ("h1:7000", "h1:70000", "1 to 65535"),
        ("h1:7000", "h0:7000", "p0 and p1 are both at"),
        (&pin(2), &pin(1), "p1 and p2 have the same certificate"),
        (&pin(2), "sha256:22", "64 hex digits"),
        ("address", "adress", "unknown field `adress`"),
    ] {
        let message = good.replacen(old, new, 1).parse::<Cluster>().unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_network_file_is_read_back_and_checked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let load = |text: &str| {
        fs::write(&file, text).unwrap();
        load_network(file.path().to_str().unwrap()).map_err(|error| error.to_string())
    };
    let text = toml::to_string(&Network::wan()).unwrap();
    assert_eq!(load(&text), Ok(Network::wan()));
    assert_eq!(load(&text.replace("154.0", "154")), Ok(Network::wan()));
    assert!(load(&text.replace("154.0", "-1")).unwrap_err().contains("links.p0-p1.rtt_ms"));
}
