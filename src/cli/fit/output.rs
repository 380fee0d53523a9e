//! The directory, or the bundle, that `nmf fit` writes to.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::cli::client::{Client, path_of};
use crate::cli::outcome::Outcome;

/// A file's name, where it is below the job's own path, and when it is written.
type File = (&'static str, &'static str, When);

#[derive(Clone, Copy, PartialEq)]
enum When {
    Always,
    Surveyed,
    Bootstrapped,
    Diagnosed,
    Marked,
}

pub const COMPONENTS: &str = "components.json";
const BUNDLES: [&str; 2] = ["xlsx", "npz"];

const FILES: [File; 11] = [
    ("w.csv", "/w?format=csv", When::Always),
    ("h.csv", "/h?format=csv", When::Always),
    ("trace.csv", "/trace?format=csv", When::Always),
    ("job.json", "", When::Always),
    ("survey.json", "/survey", When::Surveyed),
    ("w_q05.csv", "/w?format=csv&quantile=0.05", When::Bootstrapped),
    ("w_q95.csv", "/w?format=csv&quantile=0.95", When::Bootstrapped),
    ("h_q05.csv", "/h?format=csv&quantile=0.05", When::Bootstrapped),
    ("h_q95.csv", "/h?format=csv&quantile=0.95", When::Bootstrapped),
    ("diagnostics.json", "/diagnostics", When::Diagnosed),
    (COMPONENTS, "/components?top=30", When::Marked),
];

pub struct Output<'a> {
    dir: &'a Path,
    /// Its path and its format. What it has no place for goes beside it, under its name.
    bundle: Option<(&'a Path, &'static str)>,
}

impl<'a> Output<'a> {
    /// Called before the fit, lest a long one end with nowhere to go.
    pub fn prepare<'b>(out: &'a Path, inputs: impl Iterator<Item = &'b Path>) -> Outcome<Self> {
        let is_dir = out.is_dir() || out.as_os_str().as_encoded_bytes().ends_with(b"/");
        let has =
            |format: &&str| out.extension().is_some_and(|own| own.eq_ignore_ascii_case(format));
        let bundle = BUNDLES.into_iter().find(has).filter(|_| !is_dir).map(|format| (out, format));
        let parent = out.parent().filter(|dir| dir != &"").unwrap_or(".".as_ref());
        let output = Self { dir: if bundle.is_some() { parent } else { out }, bundle };
        let writable =
            fs::create_dir_all(output.dir).and_then(|()| tempfile::tempfile_in(output.dir));
        writable.map_err(|error| format!("cannot write to {}: {error}", output.dir.display()))?;
        // Links and other spellings lead to the same inode.
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        for input in inputs {
            let mut paths = output.files().map(|(path, ..)| path);
            if let Some(path) =
                paths.find(|path| identity(path).is_some_and(|file| Some(file) == identity(input)))
            {
                return Err(format!(
                    "the result's {} would overwrite the input {}; give another place with --out",
                    name_of(&path),
                    input.display()
                )
                .into());
            }
        }
        Ok(output)
    }

    pub fn dir(&self) -> &Path {
        self.dir
    }

    /// Of one of the files that a directory would get.
    pub fn path(&self, name: &str) -> PathBuf {
        self.bundle.map_or(self.dir.join(name), |(bundle, _)| bundle.with_extension(name))
    }

    /// The path of each that may be written, where it is below the job's own, and when.
    fn files(&self) -> impl Iterator<Item = (PathBuf, String, When)> {
        let bundle = self
            .bundle
            .map(|(path, format)| (path.into(), format!("/bundle?format={format}"), When::Always));
        let others =
            FILES.into_iter().filter(|&(.., when)| self.bundle.is_none() || when != When::Always);
        bundle
            .into_iter()
            .chain(others.map(|(name, part, when)| (self.path(name), part.into(), when)))
    }

    /// Returns the names of the files.
    pub async fn save(
        &self,
        client: &Client,
        job: &Value,
        diagnostics: bool,
        markers: bool,
    ) -> Outcome<Vec<String>> {
        let is_due = |&(.., when): &(PathBuf, String, When)| match when {
            When::Always => true,
            When::Surveyed => job["result"]["restarts"].is_object(),
            When::Bootstrapped => job["result"]["bootstrap_fits"].as_u64() > Some(0),
            When::Diagnosed => diagnostics,
            When::Marked => markers,
        };
        let mut written = Vec::new();
        for (to, part, _) in self.files().filter(is_due) {
            if let Err(error) = self.download(client, &(path_of(job) + &part), &to).await {
                let rescued = self.rescue(client, job).await.unwrap_or_default();
                return Err(format!("cannot write {}: {error}{rescued}", to.display()).into());
            }
            written.push(name_of(&to));
        }
        Ok(written)
    }

    /// A workbook cannot hold every result, and that of a fit in this process would else be lost.
    async fn rescue(&self, client: &Client, job: &Value) -> Option<String> {
        let (workbook, _) = self.bundle.filter(|&(_, format)| format == "xlsx")?;
        let to = workbook.with_extension(format!("{}.npz", job["id"].as_str()?));
        self.download(client, &(path_of(job) + "/bundle?format=npz"), &to).await.ok()?;
        Some(format!(". The result is in {} instead", to.display()))
    }

    /// Under its name only once it is whole.
    async fn download(&self, client: &Client, from: &str, to: &Path) -> Outcome {
        let mut response = client.get(from).await?;
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(self.dir)?;
        while let Some(chunk) = response.chunk().await? {
            file.write_all(&chunk)?;
        }
        file.persist(to)?;
        Ok(())
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}
