//! Owners: their keys, their limits and their turns.

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::cluster::join;
use crate::support::cluster::Cluster;
use crate::support::{Answer, Server, WAIT, changed, data, endless, eventually, link, nmf};

struct Team {
    server: Server,
    file: NamedTempFile,
    _cluster: Option<Cluster>,
}

impl Team {
    /// On SQLite, and then on PostgreSQL.
    fn on_both(owners: &str, settings: &[(&str, &str)]) -> impl Iterator<Item = Self> {
        [false, true].into_iter().map(move |clustered| {
            let (file, cluster) = (NamedTempFile::new().unwrap(), clustered.then(Cluster::start));
            std::fs::write(&file, owners).unwrap();
            let own = [("NMF_API_KEYS_FILE", file.path().to_str().unwrap()), ("NMF_WORKERS", "1")];
            let settings = [&own, settings].concat();
            let server = match &cluster {
                Some(cluster) => join(cluster, "serve", &settings),
                None => Server::with(&settings),
            };
            Self { server, file, _cluster: cluster }
        })
    }

    fn send(&self, key: &str, method: &str, path: &str, body: &Value) -> Answer {
        let headers = [("Authorization", &*format!("Bearer {key}"))];
        self.server.send(method, path, &headers, body.to_string().as_bytes())
    }

    fn get(&self, key: &str, path: &str) -> Answer {
        self.send(key, "GET", path, &Value::Null)
    }

    fn submit(&self, key: &str, request: &Value) -> Value {
        self.send(key, "POST", "/jobs", request).expect(202)
    }

    fn cancel(&self, key: &str, job: &Value) {
        assert!(self.send(key, "POST", link(job, "cancel"), &Value::Null).status < 300);
    }

    fn until_running(&self, key: &str, job: &Value) {
        eventually(|| {
            (self.get(key, link(job, "self")).json()["status"] == "running").then_some(())
        });
    }

    fn ended(&self, key: &str, job: &Value) -> Value {
        let headers = [("Authorization", &*format!("Bearer {key}")), WAIT];
        self.server.send("GET", link(job, "self"), &headers, b"").expect(200)
    }

    fn listed(&self, key: &str, query: &str) -> Vec<Value> {
        let items = self.get(key, &format!("/jobs{query}")).expect(200)["items"].clone();
        items.as_array().unwrap().iter().map(|job| job["id"].clone()).collect()
    }
}

fn tiny() -> Value {
    json!({"matrix": [[1, 2], [3, 4]], "rank": 1})
}

#[test]
fn an_owner_outlives_its_keys() {
    for team in Team::on_both("bo: {keys: [bo-secret]}", &[("NMF_API_KEYS", "old-secret")]) {
        let write = |owners: &str| std::fs::write(&team.file, owners).unwrap();
        let running = team.submit("old-secret", &endless());
        team.until_running("old-secret", &running);
        team.get("new-secret", "/jobs").expect_problem(401, "unauthorized", "not one of");

        write("bo: {keys: [bo-secret]}\nada: {keys: [old-secret, new-secret]}");
        assert_eq!(team.get("new-secret", link(&running, "self")).expect(200)["owner"], "ada");
        for wrong in
            ["", "ada: {keys: only-secret}", "a: {keys: [x-secret]}\nb: {keys: [x-secret]}"]
        {
            write(wrong);
            assert_eq!(team.listed("new-secret", ""), [running["id"].clone()]);
        }
        write("bo: {keys: [bo-secret]}\nada: {keys: [third-secret]}");
        assert_eq!(team.get("new-secret", "/jobs").status, 401);
        assert_eq!(team.get("bo-secret", link(&running, "self")).status, 404);
        team.cancel("third-secret", &running);
        assert_eq!(team.ended("third-secret", &running)["status"], "cancelled");
        assert_eq!(team.get("third-secret", link(&running, "w")).status, 200);

        team.server.logged("NMF_API_KEYS_FILE is ignored, and the earlier keys stand");
        assert!(!json!(*team.server.log.lock().unwrap()).to_string().contains("-secret"));
    }
}

#[test]
fn a_wrong_file_of_keys_is_refused_at_the_start() {
    let dir = tempfile::tempdir().unwrap();
    for (owners, words) in [
        ("ada:\n  keys: [a]\n  admn: true", "line 3"),
        ("ada: {keys: [a]}\nada: {keys: [b]}", "stands once"),
        ("ada: {keys: ['']}", "empty key"),
        ("# nobody", "is empty"),
    ] {
        std::fs::write(dir.path().join("keys"), owners).unwrap();
        let mut serve = nmf(&["serve", "--listen", "127.0.0.1:0", "--api-keys-file", "keys"]);
        let message = serve.current_dir(dir.path()).output().unwrap().stderr;
        assert!(String::from_utf8_lossy(&message).contains(words), "{owners}");
    }
}

#[test]
fn an_administrator_sees_and_ends_all_jobs_and_any_can_be_found_by_name() {
    for team in
        Team::on_both("ada: {keys: [a]}\nbo: {keys: [b]}\nops: {keys: [o], admin: true}", &[])
    {
        // Too long for an entry of a B-tree, even when compressed.
        let long = String::from_iter(
            (0..1000).filter_map(|at| char::from_u32(0x20000 + at * at * 7 % 40_000)),
        );
        let jobs = [("a", "x%"), ("b", "x%"), ("a", "xy"), ("a", &long), ("a", "x%")].map(
            |(key, name)| {
                team.ended(key, &team.submit(key, &changed(&tiny(), &json!({"name": name}))))
            },
        );
        let ids =
            |places: &[usize]| Vec::from_iter(places.iter().map(|&at| jobs[at]["id"].clone()));
        assert_eq!(team.listed("a", "?name=x%25"), ids(&[4, 0]));
        assert_eq!(team.listed("a", "?name=x%25&status=succeeded&limit=1"), ids(&[4]));
        assert_eq!(team.listed("a", "?owner=bo"), ids(&[]));
        assert_eq!(team.listed("o", "?name=x%25"), ids(&[4, 1, 0]));
        assert_eq!(team.listed("o", "?owner=bo"), ids(&[1]));
        for name in ["w", "trace", "components", "bundle", "diagnostics", "matrix"] {
            assert_eq!(team.get("o", link(&jobs[1], name)).status, 200, "{name}");
        }
        let running = team.submit("b", &endless());
        team.cancel("o", &running);
        assert_eq!(team.ended("b", &running)["status"], "cancelled");
        assert_eq!(team.send("o", "DELETE", link(&running, "self"), &Value::Null).status, 204);
    }
}

#[test]
fn one_owner_fills_only_its_own_queue_and_room_and_waits_its_turn() {
    let owners = "ada: {keys: [a]}\nbo: {keys: [b], max_queued: 1, max_stored_bytes: 200000}";
    for team in Team::on_both(owners, &[("NMF_MAX_QUEUED", "3")]) {
        let first = team.submit("a", &endless());
        team.until_running("a", &first);
        let waiting = [(); 3].map(|()| team.submit("a", &endless()));
        team.send("a", "POST", "/jobs", &endless()).expect_problem(429, "queue_full", "3 jobs");
        let theirs = team.submit("b", &endless());
        team.send("b", "POST", "/jobs", &tiny()).expect_problem(429, "queue_full", "your limit");
        team.cancel("a", &first);
        team.until_running("b", &theirs);
        assert_eq!(team.listed("a", "?status=queued").len(), waiting.len());

        let matrix = json!({"matrix": data::rows(&data::uniform(100, 100, 1))});
        team.send("b", "POST", "/matrices", &matrix).expect_problem(507, "storage_full", "200000");
        team.send("a", "POST", "/matrices", &matrix).expect(201);
        team.send("b", "DELETE", link(&theirs, "self"), &Value::Null);
        team.send("b", "POST", "/matrices", &matrix).expect(201);
    }
}
