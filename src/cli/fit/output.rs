//! Where `nmf fit` writes its results: a directory, or one bundle file. It never overwrites a file
//! that it did not write itself, and it removes all the files of an earlier fit, so that two
//! results are never mixed.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::{NamedTempFile, TempPath};

use super::manifest::{self, Checksum, Manifest};
use crate::cli::client::{Client, path_of};
use crate::cli::outcome::Outcome;
use crate::permissions::create_folder;

/// The condition under which a file is written.
#[derive(Clone, Copy, PartialEq)]
pub enum When {
    Always,
    HasSurvey,
    HasBootstrap,
    DiagnosticsRequested,
    MarkersRequested,
}

pub const COMPONENTS: &str = "components.json";
const JOB: &str = "job.json";
const BUNDLES: [&str; 2] = ["xlsx", "npz"];

/// For each file: its name, its route relative to the job's path, and when it is written.
const FILES: [(&str, &str, When); 11] = [
    ("w.csv", "/w?format=csv", When::Always),
    ("h.csv", "/h?format=csv", When::Always),
    ("trace.csv", "/trace?format=csv", When::Always),
    (JOB, "", When::Always),
    ("survey.json", "/survey", When::HasSurvey),
    ("w_q05.csv", "/w?format=csv&quantile=0.05", When::HasBootstrap),
    ("w_q95.csv", "/w?format=csv&quantile=0.95", When::HasBootstrap),
    ("h_q05.csv", "/h?format=csv&quantile=0.05", When::HasBootstrap),
    ("h_q95.csv", "/h?format=csv&quantile=0.95", When::HasBootstrap),
    ("diagnostics.json", "/diagnostics", When::DiagnosticsRequested),
    (COMPONENTS, "/components?top=30", When::MarkersRequested),
];

pub struct Output {
    dir: PathBuf,
    /// The bundle's path and format, if `--out` names one. Results that a bundle cannot hold are
    /// written beside it, with names such as `result.survey.json`.
    bundle: Option<(PathBuf, &'static str)>,
}

impl Output {
    /// Checks that the results can be written without overwriting an input or an unknown file. This
    /// is done before the fit, so that a long fit does not fail at its very end.
    pub fn prepare<'a>(
        out: &Path,
        inputs: impl Iterator<Item = &'a Path>,
        may_be_due: impl Fn(When) -> bool,
    ) -> Outcome<Self> {
        let is_dir = out.is_dir() || out.as_os_str().as_encoded_bytes().ends_with(b"/");
        let has =
            |format: &&str| out.extension().is_some_and(|own| own.eq_ignore_ascii_case(format));
        let bundle = BUNDLES.into_iter().find(has).filter(|_| !is_dir);
        let parent = out.parent().filter(|dir| dir != &"").unwrap_or(".".as_ref());
        let dir = if bundle.is_some() { parent } else { out };
        let output = Self { dir: dir.into(), bundle: bundle.map(|format| (out.into(), format)) };
        let writable = create_folder(dir).and_then(|()| tempfile::tempfile_in(dir));
        writable.map_err(|error| format!("cannot write to {}: {error}", dir.display()))?;
        // Files are compared by inode, since links and relative paths give one file many names.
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
        match output.earlier_results(&may_be_due) {
            Ok(_) => Ok(output),
            Err(problem) => {
                Err(format!("{problem}; move that away, or give another place with --out").into())
            }
        }
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The path of the result file with this name, in the directory or beside the bundle.
    pub fn path(&self, name: &str) -> PathBuf {
        self.bundle.as_ref().map_or(self.dir.join(name), |(bundle, _)| bundle.with_extension(name))
    }

    /// The file that carries the manifest: the bundle, or else job.json.
    fn main_file(&self) -> PathBuf {
        self.bundle.as_ref().map_or(self.dir.join(JOB), |(bundle, _)| bundle.clone())
    }

    /// For each file that may be written: its path, its route relative to the job's path, and when
    /// it is written.
    fn files(&self) -> impl Iterator<Item = (PathBuf, String, When)> {
        let bundle = self.bundle.iter();
        let bundle = bundle
            .map(|(path, format)| (path.clone(), format!("/bundle?format={format}"), When::Always));
        let others =
            FILES.into_iter().filter(|&(.., when)| self.bundle.is_none() || when != When::Always);
        bundle.chain(others.map(|(name, part, when)| (self.path(name), part.into(), when)))
    }

    /// Returns the files that an earlier fit wrote here, which may be replaced. Fails if one of
    /// them has been changed, or if an unknown file is in the way.
    fn earlier_results(&self, is_due: &impl Fn(When) -> bool) -> Result<Vec<PathBuf>, String> {
        // result.xlsx and result.npz share the files beside them, so both manifests count.
        let (main, bundle_formats) = (self.main_file(), self.bundle.iter().flat_map(|_| BUNDLES));
        let main_files = bundle_formats.map(|format| self.path(format)).chain([main.clone()]);
        let manifests = Vec::from_iter(main_files.filter_map(|path| manifest::read(&path)));
        let (mut earlier, mut unknown, mut is_blocked) = (Vec::new(), Vec::new(), false);
        for (path, _, when) in self.files().filter(|(path, ..)| path.symlink_metadata().is_ok()) {
            let sums = Vec::from_iter(
                manifests.iter().filter_map(|manifest| manifest.get(&name_of(&path))),
            );
            if sums.iter().any(|sum| sum.matches(&path, path == main)) {
                earlier.push(path);
            } else if !sums.is_empty() {
                return Err(format!(
                    "{} has been changed since `nmf fit` wrote it",
                    path.display()
                ));
            } else {
                // An unknown file that this fit will not write may usually stay, since other
                // programs write a components.json too. But a w_q05.csv, or a file named after the
                // bundle, would be mistaken for a part of this result.
                is_blocked |= is_due(when) || when == When::HasBootstrap || self.bundle.is_some();
                unknown.push(path.display().to_string());
            }
        }
        if is_blocked {
            return Err(format!(
                "{} would be overwritten or pass for a part of the result, and `nmf fit` does not know it as its own",
                unknown.join(", ")
            ));
        }
        Ok(earlier)
    }

    /// Downloads the job's results and puts them in place. Returns the names of the files.
    pub async fn save(
        &self,
        client: &Client,
        job: &Value,
        is_due: impl Fn(When) -> bool,
    ) -> Outcome<Vec<String>> {
        let (main, mut manifest, mut fetched) = (self.main_file(), Manifest::new(), Vec::new());
        for (to, part, _) in self.files().filter(|&(.., when)| is_due(when)) {
            match self.download(client, &(path_of(job) + &part)).await {
                Ok(file) => fetched.push((file, to)),
                Err(error) => {
                    let fallback = self.save_fallback_bundle(client, job).await.unwrap_or_default();
                    return Err(format!("cannot write {}: {error}{fallback}", to.display()).into());
                }
            }
        }
        for (file, to) in fetched.iter().filter(|(_, to)| *to != main) {
            manifest.insert(name_of(to), Checksum::of(File::open(file)?)?);
        }
        let (file, _) = fetched.iter().find(|(_, to)| *to == main).expect("it is always due");
        manifest::append(file, name_of(&main), self.bundle.is_some(), manifest)?;

        // Checks again, since the directory may have changed during a long fit.
        let earlier = match self.earlier_results(&is_due) {
            Ok(earlier) => earlier,
            Err(problem) => {
                let fallback_dir =
                    self.dir.join(format!("nmf-{}", job["id"].as_str().unwrap_or("job")));
                create_folder(&fallback_dir)?;
                for (file, to) in fetched {
                    file.persist(fallback_dir.join(name_of(&to)))?;
                }
                return Err(format!(
                    "{problem}. The result is in {} instead",
                    fallback_dir.display()
                )
                .into());
            }
        };
        // The file with the manifest is not removed with the old files, and is the first of the new
        // ones to be put in place. So after a crash, every file here is listed in the manifest.
        let written = Vec::from_iter(fetched.iter().map(|(_, to)| name_of(to)));
        earlier.iter().filter(|&path| *path != main).try_for_each(fs::remove_file)?;
        fetched.sort_by_key(|(_, to)| *to != main);
        fetched.into_iter().try_for_each(|(file, to)| file.persist(to))?;
        Ok(written)
    }

    /// Saves the result as an .npz after a download has failed, as that of a workbook with too many
    /// rows does. A fit that ran in this process would otherwise be lost. Returns a sentence to add
    /// to the error.
    async fn save_fallback_bundle(&self, client: &Client, job: &Value) -> Option<String> {
        let to = self.path(&format!("{}.npz", job["id"].as_str()?));
        let file = self.download(client, &(path_of(job) + "/bundle?format=npz")).await.ok()?;
        file.persist(&to).ok()?;
        Some(format!(". The result is in {} instead", to.display()))
    }

    async fn download(&self, client: &Client, from: &str) -> Outcome<TempPath> {
        let (mut response, mut file) = (client.get(from).await?, NamedTempFile::new_in(&self.dir)?);
        while let Some(chunk) = response.chunk().await? {
            file.write_all(&chunk)?;
        }
        Ok(file.into_temp_path())
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}
