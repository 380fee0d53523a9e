//! Starts `nmf serve` and talks to it.

pub mod cluster;
pub mod data;
pub mod link;
pub mod sqlite;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ndarray::Array2;
use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::http::{HeaderMap, Request};

pub struct Server {
    pub url: String,
    pub process: Child,
    pub dir: Arc<TempDir>,
    pub log: Arc<Mutex<Vec<Value>>>,
    agent: ureq::Agent,
}

pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

pub const WAIT: (&str, &str) = ("Prefer", "wait=300");

pub fn nmf(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nmf"));
    // Only the tests of the GPU should find one, on whatever machine.
    command.args(arguments).env("NMF_GPUS", "none");
    command
}

/// A request for a job that runs until it is stopped.
pub fn endless() -> Value {
    json!({"matrix": data::rows(&data::uniform(150, 120, 1)), "rank": 20, "tol": 0, "max_iterations": 1e15})
}

/// `request` with the members of `change` set.
pub fn changed(request: &Value, change: &Value) -> Value {
    let mut request = request.clone();
    request.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
    request
}

/// Says that a test cannot run here. Written directly, since the harness hides what a passing test prints.
pub fn skip(why: &str) {
    let notice = format!("SKIPPED {}: {why}\n", std::thread::current().name().unwrap_or_default());
    std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    pub fn with(variables: &[(&str, &str)]) -> Self {
        Self::in_dir(Arc::new(TempDir::new().unwrap()), variables)
    }

    pub fn in_dir(dir: Arc<TempDir>, variables: &[(&str, &str)]) -> Self {
        Self::launch(nmf(&["serve"]), dir, variables)
    }

    /// Kills the process, and starts another on its data.
    pub fn restarted(self, variables: &[(&str, &str)]) -> Self {
        let dir = Arc::clone(&self.dir);
        drop(self);
        Self::in_dir(dir, variables)
    }

    /// `command` runs `nmf serve` or `nmf worker`.
    pub fn launch(mut command: Command, dir: Arc<TempDir>, variables: &[(&str, &str)]) -> Self {
        let mut process = command
            .current_dir(dir.path())
            .envs([
                ("NMF_LISTEN", "127.0.0.1:0"),
                ("NMF_METRICS_LISTEN", "127.0.0.1:0"),
                ("NMF_DATA_DIR", "."),
                ("NMF_WORKERS", "2"),
                ("RUST_LOG", "info"),
            ])
            .envs(variables.iter().copied())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let mut entries =
            lines.map(|line| serde_json::from_str(&line).unwrap_or(Value::String(line)));
        let mut log = Vec::new();
        let url = entries.find_map(|entry| {
            log.push(entry.clone());
            entry["fields"]["url"].as_str().map(str::to_owned)
        });
        let url = url.unwrap_or_else(|| panic!("it did not start: {log:?}"));
        let log = Arc::new(Mutex::new(log));
        let shared = Arc::clone(&log);
        std::thread::spawn(move || entries.for_each(|entry| shared.lock().unwrap().push(entry)));
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        Self { url, process, dir, log, agent: config.build().into() }
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Answer {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let response = match method {
            "POST" | "PUT" => self.agent.run(request.body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        };
        let (parts, mut body) = response.unwrap().into_parts();
        let body = body.with_config().limit(u64::MAX).read_to_vec().unwrap();
        Answer { status: parts.status.as_u16(), headers: parts.headers, body }
    }

    pub fn get(&self, path: &str) -> Answer {
        self.send("GET", path, &[], b"")
    }

    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Answer {
        self.send("POST", path, &[], body.as_ref())
    }

    pub fn delete(&self, path: &str) -> Answer {
        self.send("DELETE", path, &[], b"")
    }

    pub fn post_form(&self, path: &str, parts: &[(&str, &[u8])]) -> Answer {
        self.send_form(path, parts, WAIT)
    }

    pub fn send_form(&self, path: &str, parts: &[(&str, &[u8])], header: (&str, &str)) -> Answer {
        let mut body = Vec::new();
        for (name, content) in parts {
            let head = format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
            body.extend([head.as_bytes(), content, b"\r\n"].concat());
        }
        body.extend(b"--edge--\r\n");
        self.send(
            "POST",
            path,
            &[("Content-Type", "multipart/form-data; boundary=edge"), header],
            &body,
        )
    }

    /// Uploads a file and returns the matrix's id.
    pub fn upload(&self, file: impl AsRef<[u8]>) -> Value {
        self.post("/matrices", file).expect(201)["id"].clone()
    }

    pub fn submit(&self, request: &Value) -> Value {
        self.post("/jobs", request.to_string()).expect(202)
    }

    /// Submits a job and returns it once it has ended, in whatever state.
    pub fn run(&self, request: &Value) -> Value {
        self.send("POST", "/jobs", &[WAIT], request.to_string().as_bytes()).expect(200)
    }

    #[track_caller]
    pub fn succeed(&self, request: &Value) -> Value {
        let job = self.run(request);
        assert_eq!(job["status"], "succeeded", "{job}");
        job
    }

    /// Submits a job that runs until it is stopped, and returns it once it shows progress.
    pub fn start_endless(&self) -> Value {
        self.until(&self.submit(&endless()), |job| job["progress"].is_object())
    }

    /// The job as it is now.
    pub fn now(&self, job: &Value) -> Value {
        self.get(link(job, "self")).expect(200)
    }

    pub fn until(&self, job: &Value, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(|| Some(self.now(job)).filter(&wanted))
    }

    pub fn ended(&self, job: &Value) -> Value {
        self.send("GET", link(job, "self"), &[WAIT], b"").expect(200)
    }

    /// The iterations in a job's trace.
    pub fn traced(&self, job: &Value) -> Vec<u64> {
        let trace = self.get(link(job, "trace")).expect(200);
        trace["points"]
            .as_array()
            .unwrap()
            .iter()
            .map(|point| point["iteration"].as_u64().unwrap())
            .collect()
    }

    /// The fields of the first entry in the log with this message, once there is one.
    pub fn logged(&self, message: &str) -> Value {
        self.logged_where(|fields| fields["message"] == message)
    }

    /// The fields of each entry so far with this message.
    pub fn all_logged(&self, message: &str) -> Vec<Value> {
        let log = self.log.lock().unwrap();
        let all = log.iter().map(|entry| entry["fields"].clone());
        all.filter(|fields| fields["message"] == message).collect()
    }

    pub fn logged_where(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(|| {
            self.log.lock().unwrap().iter().map(|entry| entry["fields"].clone()).find(&wanted)
        })
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("kill")
                .args(["-s", name, &self.process.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
    }

    /// `name` is `w` or `h`.
    pub fn factor(&self, job: &Value, name: &str) -> Array2<f64> {
        data::from_npy(&self.get(&format!("{}?format=npy", link(job, name))).body)
    }

    pub fn product(&self, job: &Value) -> Array2<f64> {
        self.factor(job, "w").dot(&self.factor(job, "h"))
    }

    pub fn solvers(&self) -> Vec<Value> {
        let items = self.get("/solvers").expect(200)["items"].clone();
        items.as_array().unwrap().iter().map(|solver| solver["name"].clone()).collect()
    }

    pub fn objects_dir(&self) -> PathBuf {
        std::fs::read_dir(self.dir.path().join("objects")).unwrap().next().unwrap().unwrap().path()
    }

    /// Apart from the installation's marker.
    pub fn stored_files(&self) -> usize {
        std::fs::read_dir(self.objects_dir()).unwrap().count() - 1
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Answer {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.text()))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        self.json()
    }

    /// Asserts that this is a problem document with this code, whose detail contains `words`.
    #[track_caller]
    pub fn expect_problem(&self, status: u16, code: &str, words: &str) {
        let problem = self.expect(status);
        assert_eq!(self.header("content-type"), "application/problem+json");
        assert_eq!(
            (&problem["code"], &problem["status"]),
            (&json!(code), &json!(status)),
            "{problem}"
        );
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
}

pub fn link<'a>(job: &'a Value, name: &str) -> &'a str {
    job["links"][name].as_str().unwrap()
}

pub fn number(job: &Value, field: &str) -> f64 {
    job["result"][field].as_f64().unwrap_or_else(|| panic!("no {field} in {job}"))
}

pub fn warns(job: &Value, code: &str) -> bool {
    job["warnings"].as_array().unwrap().iter().any(|warning| warning["code"] == code)
}

/// Polls until `check` gives something. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually<T>(mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Everything below `path`, and that itself.
pub fn tree(path: &Path) -> Vec<PathBuf> {
    let below = std::fs::read_dir(path).into_iter().flatten().flatten();
    below.flat_map(|entry| tree(&entry.path())).chain([path.to_owned()]).collect()
}

pub fn copy_of(fixture: &str) -> Arc<TempDir> {
    let from = format!("{}/tests/fixtures/{fixture}/.", env!("CARGO_MANIFEST_DIR"));
    let dir = TempDir::new().unwrap();
    assert!(Command::new("cp").args(["-R", &from]).arg(dir.path()).status().unwrap().success());
    Arc::new(dir)
}
