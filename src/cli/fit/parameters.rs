//! The flags of `nmf fit`. They are generated from the API's specification, so that a new parameter
//! becomes a flag without any change here.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use reqwest::multipart::{Form, Part};
use serde_json::Value;
use url::Url;

use crate::api;
use crate::cli::outcome::Outcome;

struct Parameter {
    name: String,
    flag: String,
    help: String,
    kind: Kind,
}

#[derive(PartialEq)]
enum Kind {
    File,
    Switch,
    /// A flag that takes a value. The list holds the allowed values, and is empty if any may be
    /// given.
    Text(Vec<String>),
}

static PARAMETERS: LazyLock<Vec<Parameter>> = LazyLock::new(|| {
    let spec = api::specification();
    let parameter = |(name, schema): (&String, &Value)| {
        let mut options = schema["oneOf"].as_array().into_iter().flatten().chain([schema]);
        let named =
            options.find_map(|option| spec.pointer(option["$ref"].as_str()?.strip_prefix('#')?));
        let target = named.unwrap_or(schema);
        let kind = match () {
            () if schema["format"] == "binary" => Kind::File,
            () if schema["type"] == "boolean" || schema["type"][0] == "boolean" => Kind::Switch,
            () => Kind::Text(serde_json::from_value(target["enum"].clone()).unwrap_or_default()),
        };
        let help =
            schema["description"].as_str().or(target["description"].as_str()).unwrap_or_default();
        Parameter {
            name: name.clone(),
            flag: name.replace('_', "-"),
            help: help.replace('\n', " "),
            kind,
        }
    };
    let fields = spec["components"]["schemas"]["JobForm"]["properties"].as_object();
    fields.into_iter().flatten().map(parameter).collect()
});

/// The parameters that were given on the command line. The service checks their values.
pub struct Parameters {
    given: Vec<(&'static Parameter, PathBuf)>,
    /// The URL of the matrix's file, if the service is to read that file itself instead of an
    /// upload.
    source: Option<String>,
}

impl Parameters {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.given
            .iter()
            .filter(|(parameter, _)| parameter.kind == Kind::File)
            .map(|(_, path)| &**path)
    }

    pub fn get(&self, name: &str) -> Option<&Path> {
        self.given.iter().find(|(parameter, _)| parameter.name == name).map(|(_, value)| &**value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn set_default(&mut self, name: &str, value: &str) {
        let unset = PARAMETERS.iter().find(|parameter| parameter.name == name && !self.has(name));
        self.given.extend(unset.map(|parameter| (parameter, value.into())));
    }

    /// Arranges for a service on this machine to read the matrix's file directly, which saves
    /// copying it. Returns the URL that the service must be allowed to read, or `None` if there is
    /// no regular file to read. A pipe, for example, is still uploaded.
    pub fn read_in_place(&mut self) -> Option<String> {
        if let Some(source) = self.get("source") {
            return Some(source.to_string_lossy().into_owned());
        }
        let path = self
            .get("matrix")?
            .canonicalize()
            .ok()
            .filter(|path| path.is_file() && File::open(path).is_ok())?;
        self.source = Some(Url::from_file_path(path).ok()?.into());
        self.source.clone()
    }

    pub async fn form(&self) -> Outcome<Form> {
        let mut form = Form::new();
        for (Parameter { name, kind, .. }, value) in &self.given {
            form = match (kind, &self.source) {
                (_, Some(source)) if name == "matrix" => form.text("source", source.clone()),
                (Kind::File, _) => form.part(name, file(value).await?),
                _ => form.text(name, value.to_string_lossy().into_owned()),
            };
        }
        Ok(form)
    }
}

/// Turns a switch without a value, such as `--robust`, into `--robust=true`. Otherwise clap would
/// take a file name that follows it for its value.
pub fn with_switches_completed(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let is_switch = |word: &OsString| {
        let given = word.to_str().and_then(|word| word.strip_prefix("--"));
        PARAMETERS.iter().any(|Parameter { name, flag, kind, .. }| {
            *kind == Kind::Switch && [Some(&**name), Some(&**flag)].contains(&given)
        })
    };
    let mut words = Vec::from_iter(arguments);
    for at in 1..words.len() {
        if words[at] != "true" && words[at] != "false" && is_switch(&words[at - 1]) {
            words[at - 1].push("=true");
        }
    }
    words
}

pub async fn file(path: &Path) -> Outcome<Part> {
    Ok(stream(path).await.map_err(|error| format!("cannot read {}: {error}", path.display()))?)
}

/// Opens a file as a streamed part of a form. It may be a pipe, whose length is not known.
async fn stream(path: &Path) -> std::io::Result<Part> {
    let file = tokio::fs::File::open(path).await?;
    match file.metadata().await? {
        found if found.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
        found if found.is_file() => Ok(Part::stream_with_length(file, found.len())),
        _ => Ok(Part::stream(file)),
    }
}

impl Args for Parameters {
    fn augment_args(command: Command) -> Command {
        command.args(PARAMETERS.iter().map(|Parameter { name, flag, help, kind }| {
            let arg = Arg::new(name.as_str()).help(help);
            if name == "matrix" {
                return arg.value_name("FILE").required_unless_present_any(["matrix_id", "source"]);
            }
            let arg =
                arg.long(flag.as_str()).help_heading("Parameters").allow_negative_numbers(true);
            let arg = if flag == name { arg } else { arg.alias(name.as_str()) };
            let arg = if name == "rank" { arg.short('r') } else { arg };
            match kind {
                Kind::File => arg.value_name("FILE"),
                Kind::Switch => arg
                    .value_name("BOOL")
                    .value_parser(["true", "false"])
                    .num_args(0..=1)
                    .default_missing_value("true"),
                Kind::Text(choices) if choices.is_empty() => arg.value_name("VALUE"),
                Kind::Text(choices) => arg
                    .value_name("NAME")
                    .value_parser(PossibleValuesParser::new(choices.iter().map(String::as_str))),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Parameters {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |parameter: &'static Parameter| {
            Some((parameter, matches.get_raw(&parameter.name)?.next()?.into()))
        };
        Ok(Self { given: PARAMETERS.iter().filter_map(given).collect(), source: None })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}
