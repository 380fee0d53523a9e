//! Other users of the machine, and what is left of a deleted job.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use serde_json::json;
use tempfile::TempDir;

use crate::support::cluster::Cluster;
use crate::support::sqlite::query_sqlite;
use crate::support::{Server, copy_of, data, eventually, link, skip, tree};

/// With a umask that hides nothing.
fn careless(words: &str, dir: &Path) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", "umask 0 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_nmf")]);
    command.args(words.split(' ')).env("NMF_GPUS", "none").current_dir(dir);
    command
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn open_to_others(path: &Path) -> Vec<PathBuf> {
    assert!(tree(path).len() > 1, "{path:?} is empty");
    let is_open = |path: &PathBuf| path.metadata().is_ok_and(|file| file.mode() & 0o077 != 0);
    tree(path).into_iter().filter(is_open).collect()
}

/// A folder for all users, with a binary that they can run. `None` unless this is root.
fn shared_machine() -> Option<(Arc<TempDir>, PathBuf)> {
    if !rustix::process::geteuid().is_root() {
        skip("only root can act as other users");
        return None;
    }
    let dir = TempDir::new().unwrap();
    let binary = dir.path().join("nmf");
    set_mode(dir.path(), 0o1777);
    // Another test's child could inherit a file that this process was writing, and keep it busy.
    let mut install = Command::new("install");
    assert!(install.arg(env!("CARGO_BIN_EXE_nmf")).arg(&binary).status().unwrap().success());
    Some((Arc::new(dir), binary))
}

#[test]
fn all_that_is_created_is_its_owners_alone() {
    let dir = Arc::new(TempDir::new().unwrap());
    let variables = [("NMF_DATA_DIR", "a/data"), ("NMF_LISTEN", "0.0.0.0:0")];
    let server = Server::launch(careless("serve", dir.path()), Arc::clone(&dir), &variables);
    fs::write(dir.path().join("v.npy"), data::to_npy(&data::uniform(9000, 4, 1))).unwrap();
    let key = fs::read_to_string(dir.path().join("a/data/api-key")).unwrap();
    let on_server =
        format!("fit v.npy -r 2 -o a/out --server {} --api-key {}", server.url, key.trim());
    for words in [&on_server, "fit v.npy -r 2 -o a/b/fit.xlsx", "backup --data-dir a/data a/backup"]
    {
        assert!(careless(words, dir.path()).output().unwrap().status.success(), "{words}");
    }
    let mut private = careless("private", dir.path());
    private.env("TMPDIR", dir.path().join("a")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut private = private.spawn().unwrap();
    BufReader::new(private.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let all = tree(&dir.path().join("a"));
    assert_eq!(all.iter().filter(|path| path.ends_with("nmf.sqlite")).count(), 3);
    assert_eq!(open_to_others(&dir.path().join("a")), [] as [PathBuf; 0]);
    private.wait().unwrap();
}

#[test]
fn an_earlier_data_directory_is_closed_but_nothing_that_is_not_ours() {
    let dir = copy_of("data-v2");
    let (own, foreign) = (dir.path().to_owned(), dir.path().join("answers.json"));
    tree(&own).iter().for_each(|path| set_mode(path, if path.is_dir() { 0o755 } else { 0o644 }));
    let server = Server::in_dir(dir, &[("NMF_WORKERS", "0")]);
    assert_eq!(open_to_others(&own), [foreign.clone(), own.clone()]);
    fs::remove_file(foreign).unwrap();
    let _server = server.restarted(&[("NMF_WORKERS", "0")]);
    assert_eq!(open_to_others(&own), [] as [PathBuf; 0]);
}

#[test]
fn without_keys_it_answers_only_its_own_user_and_root() {
    let Some((dir, binary)) = shared_machine() else { return };
    let start = |listen, allowed| {
        let mut serve = Command::new(&binary);
        serve.arg("serve").uid(40_001).gid(40_001).env("NMF_GPUS", "none");
        let variables = [
            ("NMF_DATA_DIR", "data"),
            ("NMF_LISTEN", listen),
            ("NMF_ALLOW_UNAUTHENTICATED", allowed),
        ];
        Server::launch(serve, Arc::clone(&dir), &variables)
    };
    let seen_by = |user: u32, server: &Server, path: &str| {
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--noproxy", "*", &format!("{}{path}", server.url)]);
        String::from_utf8(curl.uid(user).gid(40_001).output().unwrap().stdout).unwrap()
    };
    let server = start("127.0.0.1:0", "false");
    server.succeed(&json!({"matrix": [[1]], "rank": 1, "name": "a patient"}));
    assert!(seen_by(40_001, &server, "/jobs").contains("a patient"));
    assert!(seen_by(40_002, &server, "/jobs").contains("forbidden_user"));
    assert!(seen_by(40_002, &server, "/readyz").contains("ok"));
    assert!(seen_by(40_002, &start("127.0.0.1:0", "true"), "/jobs").contains("a patient"));
}

#[test]
fn the_users_of_a_group_share_a_volume_and_nobody_else_reads_it() {
    let Some((dir, binary)) = shared_machine() else { return };
    let (cluster, volume) = (Cluster::start(), dir.path().join("volume"));
    fs::create_dir(&volume).unwrap();
    chown(&volume, None, Some(40_000)).unwrap();
    set_mode(&volume, 0o2775);
    let database = cluster.database_url().split('?').next().unwrap().to_owned();
    let start = |role: &str, user: u32, workers| {
        let (mut command, storage) =
            (Command::new(&binary), format!("file://{}", volume.display()));
        command.arg(role).uid(user).gid(40_000).env("NMF_GPUS", "none").env("HOME", dir.path());
        let variables = [
            ("NMF_DATA_DIR", role),
            ("NMF_WORKERS", workers),
            ("NMF_DATABASE_URL", &database),
            ("NMF_STORAGE_URL", &storage),
        ];
        Server::launch(command, Arc::clone(&dir), &variables)
    };
    let (api, _worker) = (start("serve", 40_001, "0"), start("worker", 40_002, "1"));
    let job = api.succeed(&json!({"matrix": data::rows(&data::uniform(9000, 4, 1)), "rank": 2}));
    assert_eq!(api.factor(&job, "w").nrows(), 9000);
    let stored = || {
        tree(&volume)
            .into_iter()
            .filter(|path| *path != volume)
            .map(|path| path.metadata().unwrap())
    };
    assert!(
        stored().all(|file| file.mode() & 0o007 == 0) && stored().any(|file| file.uid() == 40_002)
    );
    assert_eq!(api.delete(link(&job, "self")).status, 204);
    eventually(|| (stored().count() == 2).then_some(()));
}

/// Whether any file of the server's holds these bytes.
fn is_on_disk(server: &Server, text: &str) -> bool {
    let files = tree(server.dir.path()).into_iter().filter_map(|path| fs::read(path).ok());
    files.into_iter().any(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
}

#[test]
fn nothing_of_a_deleted_job_stays_in_the_files() {
    let server = Server::start();
    let patient = |number: usize| format!("patient{number:03}");
    // Rows of all sizes, so that SQLite moves them between its pages as their neighbours go.
    let jobs = Vec::from_iter((0..150).map(|number| {
        let rows = 2 + number * 37 % 90;
        let labels = Vec::from_iter((0..rows).map(|row| format!("{}-{row}", patient(number))));
        let matrix = json!({"data": data::rows(&data::uniform(rows, 3, 1)), "row_labels": labels});
        let restarts = 1 + number % 2;
        server.succeed(
            &json!({"matrix": matrix, "rank": 2, "restarts": restarts, "name": patient(number)}),
        )
    }));
    for number in (0..150).map(|step| step * 49 % 150) {
        assert!(is_on_disk(&server, &patient(number)));
        assert_eq!(server.delete(link(&jobs[number], "self")).status, 204);
        assert!(!is_on_disk(&server, &patient(number)), "{number}");
    }
    let id = server.upload(",a,b\nsomeone,1,2\nelse,3,4\n");
    assert!(is_on_disk(&server, "someone"));
    server.delete(&format!("/matrices/{}", id.as_str().unwrap()));
    assert!(!is_on_disk(&server, "someone"));
}

#[test]
fn what_an_earlier_release_has_deleted_is_erased() {
    let dir = copy_of("data-v2");
    let leave =
        "PRAGMA secure_delete = OFF; INSERT INTO installation (id) VALUES ('long ago a patient');
         DELETE FROM installation WHERE id LIKE 'long ago%'";
    query_sqlite(dir.path(), leave);
    assert!(
        memchr::memmem::find(&fs::read(dir.path().join("nmf.sqlite")).unwrap(), b"a patient")
            .is_some()
    );
    let server = Server::in_dir(dir, &[("NMF_WORKERS", "0")]);
    eventually(|| (!is_on_disk(&server, "a patient")).then_some(()));
}
